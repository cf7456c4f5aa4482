/* Raise my flag, then wait for yours to fall. Herlihy and Shavit call it LockOne; it is also the
 * third attempt on the way to Dekker's algorithm. */
#include "shm/algorithms/study/textbook.h"

static int wait_for_your_flag(struct fl_contender *self)
{
    SPIN_WHILE(self, *your_flag(self))
    return 0;
}

#define FLAG_THEN_WAIT                                                                             \
    .idea = "Raise my flag, then wait for yours to fall", .promise = "exclusion",                  \
    .caveat = "if both raise their flags, both wait for ever", .weakness = FL_STALLS,              \
    .two_processes = true, .doorway = raise_my_flag, .wait = wait_for_your_flag,                   \
    .release = lower_flag, .withdraw = lower_flag

const struct fl_algorithm fl_lock_one = {.name = "lock-one", .number = 10, FLAG_THEN_WAIT};
const struct fl_algorithm fl_dekker_3 = {.name = "dekker-3", .number = 14, FLAG_THEN_WAIT};
