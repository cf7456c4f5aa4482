/* Peterson's algorithm: raise my flag, make myself the victim, and wait while your flag is up and
 * I am still the victim. Modelled in tests/models/peterson.pml.
 *
 * Accesses are sequentially consistent except where marked; peterson_unfenced.c shows why. */
#include "shm/queue/bell.h"
#include "shm/queue/parking.h"

static bool must_wait(const struct fl_contender *self)
{
    return fl_flag_is_raised(self->segment, 1 - self->id) &&
           self->segment->common->turn == self->id;
}

static void mark_held(const struct fl_contender *self, bool held)
{
    /* Relaxed: it only tells the other's try whether to give up now or to look again. */
    atomic_store_explicit(&self->segment->claims[self->id], held, memory_order_relaxed);
}

static bool doorway(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    mark_held(self, false);
    fl_flag_raise(segment, self->id);
    segment->common->turn = self->id;
    fl_bell_ring(&segment->bells[self->id]);
    if (must_wait(self))
        return false;
    mark_held(self, true);
    return true;
}

static int wait_for_turn(struct fl_contender *self)
{
    uint32_t other = 1 - self->id;
    while (must_wait(self)) {
        struct fl_obstacle obstacle = {.bell = &self->segment->bells[other],
                                       .distance = 1,
                                       .prelude = FL_SPIN_FIRST,
                                       .suspects = {other, FL_NOBODY},
                                       .settled = self->segment->claims[other]};
        int error = fl_park(self, &obstacle);
        if (error)
            return error;
    }
    mark_held(self, true);
    return 0;
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    fl_flag_lower(segment, id);
    fl_bell_ring(&segment->bells[id]);
}

const struct fl_algorithm fl_peterson = {
    .name = "peterson",
    .number = 3,
    .idea = "Two flags and a victim",
    .promise = "exclusion in arrival order",
    .caveat = "two processes only",
    .for_real_locks = true,
    .first_come_first_served = true,
    .two_processes = true,
    .doorway = doorway,
    .wait = wait_for_turn,
    .release = leave,
    .withdraw = leave,
};
