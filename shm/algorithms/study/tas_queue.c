/* Test-and-set that sleeps in the kernel's wait queue until a release, and then tries again. */
#include "shm/algorithms/study/textbook.h"
#include "shm/queue/bell.h"

static int sleep_until_taken(struct fl_contender *self)
{
    struct fl_obstacle taken = {.bell = &self->segment->common->door,
                                .distance = 2,
                                .suspects = {FL_NOBODY, FL_NOBODY},
                                .settled = true};
    int error = 0;
    while (!error && atomic_fetch_or(shared_word(self->segment), 1) & 1)
        error = fl_park(self, &taken);
    return error;
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    clear_word(segment, id);
    fl_bell_ring(&segment->common->door);
}

const struct fl_algorithm fl_tas_queue = {
    .name = "tas-queue",
    .number = 9,
    .idea = "Test-and-set, sleeping in a wait queue between tries",
    .promise = "exclusion, no busy waiting",
    .caveat = "a newcomer can slip in before a sleeper wakes",
    .weakness = FL_UNFAIR,
    .doorway = no_doorway,
    .wait = sleep_until_taken,
    .release = leave,
    .withdraw = do_nothing,
};
