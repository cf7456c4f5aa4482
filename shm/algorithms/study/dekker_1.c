/* The first attempt on the way to Dekker's algorithm: strict alternation. */
#include "shm/algorithms/study/textbook.h"

static int wait_for_turn(struct fl_contender *self)
{
    SPIN_WHILE(self, *shared_word(self->segment) != self->id)
    return 0;
}

static void pass_turn(const struct fl_segment *segment, uint32_t id)
{
    *shared_word(segment) = 1 - id;
}

const struct fl_algorithm fl_dekker_1 = {
    .name = "dekker-1",
    .number = 12,
    .idea = "Take strict turns",
    .promise = "exclusion",
    .caveat = "the turn never comes back from a process that has left",
    .weakness = FL_NEEDS_PARTNER,
    .two_processes = true,
    .doorway = no_doorway,
    .wait = wait_for_turn,
    .release = pass_turn,
    .withdraw = do_nothing,
};
