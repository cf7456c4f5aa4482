/* Lamport's Bakery, beside the textbook's lines for process i. Modelled in tests/models/bakery.pml.
 * Accesses are sequentially consistent except where marked. Lowering a flag is all the repair that
 * a death needs. Others write a ticket only to void it (passing.h), so its owner swaps, not stores.
 */
#include "shm/algorithms/bakery.h"

#include <errno.h>

#include "shm/algorithms/bakery_waiting.h"
#include "shm/os/clock.h"
#include "shm/queue/numbers.h"

void fl_bakery_publish_ticket(struct fl_contender *self, uint64_t provisional,
                              const struct fl_ids *rivals)
{
    /* label[i] = max(label[0], ..., label[n - 1]) + 1; choosing[i] = false */
    uint64_t label = fl_max(provisional, fl_highest_label(self->segment, rivals) + 1);
    fl_swap_claim(self, fl_with_own_processor(fl_ticket(label, self->shared) | FL_TICKET_PASSABLE));
    fl_bell_ring(self->own.bell);
}

void fl_bakery_take_ticket(struct fl_contender *self)
{
    /* choosing[i] = true; flag[i] = true */
    uint64_t provisional = fl_bakery_choose_passably(self);
    struct fl_ids others;
    fl_flags_read_others(self->segment, self->id, &others);
    fl_bakery_publish_ticket(self, provisional, &others);
}

static bool doorway(struct fl_contender *self)
{
    if (self->segment->permits == 1 && fl_bakery_enter_alone(self))
        return true;
    fl_bakery_take_ticket(self);
    return false;
}

/* choosing[k] || (label[k], k) < (label[i], i) */
bool fl_bakery_is_ahead(const struct fl_contender *self, uint32_t k, uint64_t ticket)
{
    return fl_place_of(ticket, k) < fl_place_of(self->claim, self->id);
}

/* while (there is a k with flag[k] that is ahead) {}
 * A reader does not count other readers, and with N permits, N - 1 may be ahead. */
int fl_bakery_await_front(struct fl_contender *self)
{
    int error = fl_bakery_take_up_wait(self, fl_bakery_is_ahead);
    while (!error && fl_scan_count_conflicting(self, self->scan) >= self->segment->permits)
        error = fl_bakery_wait(self);
    return error;
}

static int wait_for_turn(struct fl_contender *self)
{
    int error = fl_bakery_await_front(self);
    if (error)
        return error;
    if (!fl_bakery_commit(self))
        return EAGAIN;
    if (self->segment->permits > 1)
        fl_numbers_claim(self->segment, self->id, 1);
    fl_bakery_end_wait(self);
    return 0;
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    if (segment->permits > 1)
        fl_numbers_free(segment, id);
    fl_bakery_step_out(segment, fl_places_of(segment, id)); /* flag[i] = false */
    if (segment->permits > 1)
        fl_ring_or_rouse(segment, &segment->common->door);
}

uint64_t fl_bakery_rank(const struct fl_segment *segment, uint32_t id)
{
    return fl_label_of(segment->claims[id]);
}

const struct fl_algorithm fl_bakery = {
    .name = "bakery",
    .number = 1,
    .idea = "Take a ticket above all others, then wait for the earlier ones",
    .promise = "exclusion in arrival order",
    .caveat = "a context switch each turn, once processes outnumber cores",
    .for_real_locks = true,
    .first_come_first_served = true,
    .has_modes = true,
    .doorway = doorway,
    .wait = wait_for_turn,
    .release = leave,
    .withdraw = leave,
    .standing = fl_ticket_standing,
    .find_head = fl_find_first_in_line,
    .void_claim = FL_LABEL_VOID << 1,
    .rank_name = "ticket",
    .rank = fl_bakery_rank,
};
