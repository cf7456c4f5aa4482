/* The second attempt on the way to Dekker's algorithm: look first, then raise the flag. */
#include "shm/algorithms/study/textbook.h"

static int look_then_raise(struct fl_contender *self)
{
    SPIN_WHILE(self, *your_flag(self))
    *my_flag(self) = true;
    return 0;
}

const struct fl_algorithm fl_dekker_2 = {
    .name = "dekker-2",
    .number = 13,
    .idea = "Wait for your flag to fall, then raise mine",
    .promise = "progress",
    .caveat = "both can look before either raises its flag",
    .weakness = FL_OVERLAPS,
    .two_processes = true,
    .doorway = no_doorway,
    .wait = look_then_raise,
    .release = lower_flag,
    .withdraw = lower_flag,
};
