/* Opening and closing a member's run; see shm/queue/runs.h. Its turns are in turn.h. */
#ifndef FAIRLOCK_SHM_TURN_RUN_H
#define FAIRLOCK_SHM_TURN_RUN_H

#include "shm/turn/member.h"

/* Reads the time of a timed turn's exit into its record, and opens a run if that is worth while. */
void fl_run_time_exit(struct fl_member *member, bool may_open);

/* For a run that has just been opened: call it once the slot is idle. */
void fl_run_show(struct fl_member *member);

void fl_run_close(struct fl_member *member);

#endif
