/* No lock at all: the proof that the audit can fail. */
#include "shm/algorithms/study/textbook.h"

static bool walk_in(struct fl_contender *self)
{
    (void)self;
    return true;
}

const struct fl_algorithm fl_none = {
    .name = "none",
    .number = 4,
    .idea = "Take no lock",
    .promise = "nothing",
    .caveat = "processes overlap",
    .weakness = FL_OVERLAPS,
    .doorway = walk_in,
    .release = do_nothing,
    .withdraw = do_nothing,
};
