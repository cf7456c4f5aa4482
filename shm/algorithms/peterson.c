/* Peterson's algorithm: raise my flag, make myself the victim, and wait while your flag is up and
 * I am still the victim. Modelled in tests/models/peterson.pml.
 *
 * Accesses are sequentially consistent except where marked; peterson_unfenced.c shows why. */
#include <errno.h>

#include "shm/queue/bell.h"
#include "shm/queue/parking.h"

/* The claim is no part of the textbook's algorithm. It lets a waiter be passed (passing.h). */
enum {
    CLAIM_HELD = 1, /* release 1.0 writes only this, and 0 */
    CLAIM_WAITING,
    CLAIM_VOID,
};

static bool must_wait(const struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    return fl_flag_is_raised(segment, 1 - self->id) && segment->common->turn == self->id &&
           segment->claims[1 - self->id] != CLAIM_VOID;
}

static bool doorway(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    /* Relaxed: raising the flag publishes it, so must_wait never pairs a new flag with an old void.
     */
    atomic_store_explicit(self->own.claim, self->claim = CLAIM_WAITING, memory_order_relaxed);
    fl_flag_raise(segment, self->id);
    segment->common->turn = self->id;
    fl_bell_ring(&segment->bells[self->id]);
    return !must_wait(self) && fl_swap_claim(self, CLAIM_HELD);
}

static int wait_for_turn(struct fl_contender *self)
{
    uint32_t other = 1 - self->id;
    while (*self->own.claim != CLAIM_VOID && must_wait(self)) {
        struct fl_obstacle obstacle = {.bell = &self->segment->bells[other],
                                       .distance = 1,
                                       .prelude = FL_SPIN_FIRST,
                                       .suspects = {other, FL_NOBODY},
                                       .settled = self->segment->claims[other] == CLAIM_HELD};
        int error = fl_park(self, &obstacle);
        if (error)
            return error;
    }
    return fl_swap_claim(self, CLAIM_HELD) ? 0 : EAGAIN;
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    fl_flag_lower(segment, id);
    fl_bell_ring(&segment->bells[id]);
}

static enum fl_standing standing(uint64_t claim)
{
    if (claim == CLAIM_WAITING || claim == CLAIM_VOID)
        return claim == CLAIM_VOID ? FL_PASSED : FL_PASSABLE;
    return claim == CLAIM_HELD ? FL_ENTERED : FL_FIRM;
}

static struct fl_head find_head(struct fl_contender *self)
{
    uint32_t other = 1 - self->id;
    bool is_due = must_wait(self) && self->segment->claims[other] == CLAIM_WAITING;
    return (struct fl_head){
        .id = is_due ? other : FL_NOBODY, .is_due = is_due, .claim = CLAIM_WAITING};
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
    .standing = standing,
    .find_head = find_head,
    .void_claim = CLAIM_VOID,
};
