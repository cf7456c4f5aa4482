/* The steps of the Bakery that are inlined in an uncontended turn, or that others use too.
 * See bakery.c. */
#ifndef FAIRLOCK_SHM_ALGORITHMS_BAKERY_H
#define FAIRLOCK_SHM_ALGORITHMS_BAKERY_H

#include "shm/algorithms/bakery_scan.h"
#include "shm/queue/bell.h"

/* Raising a flag must follow. */
static inline void fl_bakery_show_choosing(struct fl_contender *self, bool shared)
{
    uint64_t count = ++self->doorways;
    /* Release, for a waiter that still believes our last flag and passes us on this value: it
     * must see our last critical section. Raising the flag then publishes the value, so nobody
     * pairs the new flag with the old ticket. Partner: the ticket load in bakery_scan.c. */
    atomic_store_explicit(self->own.claim,
                          fl_ticket_with_note(fl_ticket(FL_LABEL_CHOOSING, shared), count),
                          memory_order_release);
}

/* For a process that expects to be alone. Until its next step, it cannot be passed. */
static inline void fl_bakery_start_choosing(struct fl_contender *self, bool shared)
{
    fl_bakery_show_choosing(self, shared);
    atomic_fetch_or(self->own.flag_word, self->own.flag_bit);
}

/* For a chooser that has seen no other flag, on a lock with one permit. It is then inside. */
static inline void fl_bakery_take_lowest(const struct fl_contender *self, bool shared)
{
    /* Release, as above. It may show late: either label blocks the same rivals, and only a try,
     * which gives up on this one, tells them apart. */
    atomic_store_explicit(self->own.claim, fl_ticket(FL_LABEL_ALONE, shared), memory_order_release);
}

static inline bool fl_bakery_enter_alone(struct fl_contender *self)
{
    if (!fl_is_alone(self))
        return false;
    fl_bakery_start_choosing(self, self->shared);
    if (!fl_is_alone(self))
        return false;
    fl_bakery_take_lowest(self, self->shared);
    return true;
}

/* Label 0 leaves no bit to say "passable" in, so here choosing is a provisional label, which is
 * returned. Any will do that the final one is not below: whoever it lets go first, we will wait
 * for. This ID's last label is above those of all whom it has seen, so it never blocks a waiter
 * twice. */
static inline uint64_t fl_bakery_choose_passably(struct fl_contender *self)
{
    uint64_t label = fl_label_of(self->claim);
    if (label < FL_LABEL_FIRST || label >= FL_LABEL_VOID / 2)
        label = FL_LABEL_FIRST;
    self->claim = fl_ticket(label, self->shared) | FL_TICKET_PASSABLE | FL_TICKET_PROVISIONAL;
    /* Release, and published by raising the flag, as in fl_bakery_start_choosing. */
    atomic_store_explicit(self->own.claim, self->claim, memory_order_release);
    atomic_fetch_or(self->own.flag_word, self->own.flag_bit);
    return label;
}

/* Ends a doorway, with a label above those of the rivals. */
void fl_bakery_publish_ticket(struct fl_contender *self, uint64_t provisional,
                              const struct fl_ids *rivals);

/* The whole doorway of any other request, whether or not it has started choosing. */
void fl_bakery_take_ticket(struct fl_contender *self);

fl_ahead_rule fl_bakery_is_ahead;

/* Waits until too few are ahead to keep us out. Returns as fl_bakery_wait does. */
int fl_bakery_await_front(struct fl_contender *self);

/* The step that wins the lock. False if we have been passed. */
static inline bool fl_bakery_commit(struct fl_contender *self)
{
    return fl_swap_claim(self, self->claim ^ (FL_TICKET_PASSABLE | FL_TICKET_ENTERED));
}

uint64_t fl_bakery_rank(const struct fl_segment *segment, uint32_t id);

/* All of leaving, on a lock with one permit. */
static inline void fl_bakery_step_out(const struct fl_segment *segment, struct fl_own_places own)
{
    atomic_fetch_and(own.flag_word, ~own.flag_bit);
    if (*own.bell & 1)
        fl_ring_or_rouse(segment, own.bell);
}

#endif
