/* The fourth attempt on the way to Dekker's algorithm: mutual courtesy.
 * tests/models/dekker4.pml shows the livelock, which real timing always breaks. */
#include "shm/algorithms/study/textbook.h"

static int give_way(struct fl_contender *self)
{
    int error = 0;
    while (!error && *your_flag(self)) {
        *my_flag(self) = false;
        error = fl_spin(self);
        *my_flag(self) = true;
    }
    return error;
}

const struct fl_algorithm fl_dekker_4 = {
    .name = "dekker-4",
    .number = 15,
    .idea = "While your flag is up, lower mine, pause, and raise it",
    .promise = "exclusion",
    .caveat = "both can give way in step for ever (livelock)",
    .weakness = FL_LIVELOCKS,
    .two_processes = true,
    .doorway = raise_my_flag,
    .wait = give_way,
    .release = lower_flag,
    .withdraw = lower_flag,
};
