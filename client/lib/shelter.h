/* Keeps fork and thread cancellation away while a handle's descriptors change. A child that
 * inherited a descriptor which no handle yet names would keep a dead parent's lock alive. */
#ifndef FAIRLOCK_CLIENT_LIB_SHELTER_H
#define FAIRLOCK_CLIENT_LIB_SHELTER_H

/* Returns what fl_shelter_leave needs. */
int fl_shelter_enter(void);
void fl_shelter_leave(int token);

/* Arranges for `in_child` to run in every forked child. Call it inside the shelter. */
int fl_shelter_on_fork(void (*in_child)(void));

#endif
