/* The steps of the Bakery that an uncontended turn takes, for inlining. See bakery.c. */
#ifndef FAIRLOCK_SHM_ALGORITHMS_BAKERY_H
#define FAIRLOCK_SHM_ALGORITHMS_BAKERY_H

#include "shm/algorithms/ticket.h"
#include "shm/queue/bell.h"

static inline void fl_bakery_start_choosing(struct fl_contender *self, bool shared)
{
    uint64_t count = ++self->doorways;
    /* Release, for a waiter that still believes our last flag and passes us on this value: it
     * must see our last critical section. Raising the flag then publishes the value, so nobody
     * pairs the new flag with the old ticket. Partner: the ticket load in bakery_scan.c. */
    atomic_store_explicit(self->own.claim,
                          fl_ticket_with_note(fl_ticket(FL_LABEL_CHOOSING, shared), count),
                          memory_order_release);
    atomic_fetch_or(self->own.flag_word, self->own.flag_bit);
}

/* For a chooser that has seen no other flag, on a lock with one permit. It is then inside. */
static inline void fl_bakery_take_lowest(const struct fl_contender *self, bool shared)
{
    /* Release, as above. It may show late: either label blocks the same rivals, and only a try,
     * which gives up on this one, tells them apart. */
    atomic_store_explicit(self->own.claim, fl_ticket(FL_LABEL_ALONE, shared), memory_order_release);
}

/* For any other chooser. */
void fl_bakery_take_ticket(struct fl_contender *self);

/* All of leaving, on a lock with one permit. */
static inline void fl_bakery_step_out(struct fl_own_places own)
{
    atomic_fetch_and(own.flag_word, ~own.flag_bit);
    fl_bell_ring(own.bell);
}

#endif
