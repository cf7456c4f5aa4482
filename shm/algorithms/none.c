/* No lock at all: the proof that the audit can fail. */
#include "shm/algorithm.h"

static bool walk_in(struct fl_contender *self)
{
    (void)self;
    return true;
}

static void walk_out(const struct fl_segment *segment, uint32_t id)
{
    (void)segment;
    (void)id;
}

const struct fl_algorithm fl_none = {
    .name = "none",
    .number = 4,
    .idea = "Take no lock",
    .promise = "nothing",
    .caveat = "processes overlap",
    .doorway = walk_in,
    .release = walk_out,
    .withdraw = walk_out,
};
