/* Dekker's algorithm, the first correct one: when both flags are up, the turn says who yields. */
#include "shm/algorithms/study/textbook.h"

static int wait_for_turn(struct fl_contender *self)
{
    _Atomic uint32_t *turn = shared_word(self->segment);
    while (*your_flag(self)) {
        if (*turn != self->id) {
            *my_flag(self) = false;
            SPIN_WHILE(self, *turn != self->id)
            *my_flag(self) = true;
        }
        SPIN_WHILE(self, *your_flag(self) && *turn == self->id)
    }
    return 0;
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    *shared_word(segment) = 1 - id;
    lower_flag(segment, id);
}

const struct fl_algorithm fl_dekker = {
    .name = "dekker",
    .number = 5,
    .idea = "Two flags, and a turn that says who backs off",
    .promise = "exclusion, no starvation",
    .caveat = "two processes only, and it spins",
    .two_processes = true,
    .doorway = raise_my_flag,
    .wait = wait_for_turn,
    .release = leave,
    .withdraw = leave,
};
