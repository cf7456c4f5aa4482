/* Lamport's Bakery, beside the textbook's lines for process i. Modelled in tests/models/bakery.pml.
 * Accesses are sequentially consistent except where marked. A process writes only its own flag and
 * ticket, so lowering its flag is all the repair that its death needs. */
#include "shm/algorithms/bakery.h"

#include "shm/algorithms/bakery_waiting.h"

void fl_bakery_take_ticket(struct fl_contender *self)
{
    /* label[i] = max(label[0], ..., label[n - 1]) + 1; choosing[i] = false */
    self->claim = fl_with_own_processor(fl_ticket(fl_highest_label(self) + 1, self->shared));
    *self->own.claim = self->claim;
    fl_bell_ring(self->own.bell);
}

static bool doorway(struct fl_contender *self)
{
    fl_bakery_start_choosing(self, self->shared); /* choosing[i] = true; flag[i] = true */
    bool alone = self->segment->permits == 1 && fl_is_alone(self);
    if (alone)
        fl_bakery_take_lowest(self, self->shared);
    else
        fl_bakery_take_ticket(self);
    return alone;
}

/* choosing[k] || (label[k], k) < (label[i], i) */
static bool is_ahead(const struct fl_contender *self, uint32_t k, uint64_t ticket)
{
    return fl_place_of(ticket, k) < fl_place_of(self->claim, self->id);
}

/* while (there is a k with flag[k] that is ahead) {}
 * A reader does not count other readers, and with N permits, N - 1 may be ahead. */
static int wait_for_turn(struct fl_contender *self)
{
    struct fl_scan scan;
    fl_scan_begin(self, &scan, is_ahead);
    while (fl_scan_count_conflicting(self, &scan) >= self->segment->permits) {
        int error = fl_bakery_wait(self, &scan);
        if (error)
            return error;
    }
    fl_bakery_end_wait(self, &scan);
    return 0;
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    fl_bakery_step_out(fl_places_of(segment, id)); /* flag[i] = false */
    if (segment->permits > 1)
        fl_bell_ring(&segment->common->door);
}

static uint64_t rank(const struct fl_segment *segment, uint32_t id)
{
    return fl_label_of(segment->claims[id]);
}

const struct fl_algorithm fl_bakery = {
    .name = "bakery",
    .number = 1,
    .idea = "Take a ticket above all others, then wait for the earlier ones",
    .promise = "exclusion in arrival order",
    .caveat = "a stopped waiter holds up those behind it",
    .for_real_locks = true,
    .first_come_first_served = true,
    .has_modes = true,
    .doorway = doorway,
    .wait = wait_for_turn,
    .release = leave,
    .withdraw = leave,
    .rank_name = "ticket",
    .rank = rank,
};
