/* The steps of `keyed` that are used from outside it. See keyed.c. */
#ifndef FAIRLOCK_SHM_ALGORITHMS_KEYED_H
#define FAIRLOCK_SHM_ALGORITHMS_KEYED_H

#include "shm/queue/contender.h"

/* Whether no rival's flag is raised. */
bool fl_keyed_is_alone(const struct fl_contender *self);

/* As fl_bakery_start_choosing, and then says whether it is still alone. */
bool fl_keyed_seize(struct fl_contender *self);

/* The earliest of those that this ID, with this claim, has to wait for; or FL_NOBODY. */
struct fl_head fl_keyed_first_ahead(const struct fl_segment *segment, struct fl_head waiter);

/* Whether that waiter cannot enter before the holder leaves, if only through others ahead of it. */
bool fl_keyed_waits_for(const struct fl_segment *segment, uint32_t waiter, uint32_t holder);

#endif
