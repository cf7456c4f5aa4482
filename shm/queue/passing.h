/* Passing a waiter that does not take its turn, because it is stopped or frozen.
 *
 * A waiter enters by a compare-and-swap on its own claim, and whoever passes it voids that claim by
 * another. Exactly one wins, so exclusion does not depend on anything that is judged here: a waiter
 * that is passed wrongly only loses its place, and asks again.
 *
 * A waiter whose turn has come is first *called*. If the kernel shows it as stopped, it is passed
 * 10 ms later. Otherwise it is passed once it has not answered for its patience, about a second. */
#ifndef FAIRLOCK_SHM_QUEUE_PASSING_H
#define FAIRLOCK_SHM_QUEUE_PASSING_H

#include "shm/queue/contender.h"

/* Says that this owner of the slot can be passed, with the least patience. */
void fl_offer_to_be_passed(const struct fl_contender *self);

bool fl_slot_can_be_passed(const struct fl_segment *segment, uint32_t id);

static inline void fl_answer_call(const struct fl_segment *segment, uint32_t id)
{
    _Atomic uint64_t *called_ns = &segment->slots[id].called_ns;
    if (*called_ns)
        *called_ns = 0;
}

/* Passes or reaps whoever is at the head of the queue, if there is cause. Returns 0 if it did, or
 * else how soon to call again. One that is `hurried` does not wait the 10 ms. */
uint64_t fl_clear_the_way(struct fl_contender *self, bool hurried);

/* As far as /proc tells. */
bool fl_owner_is_stopped(const struct fl_segment *segment, uint32_t id);

/* Whether that waiter should have been passed by now. */
bool fl_call_is_overdue(const struct fl_segment *segment, uint32_t id);

/* What a request remembers between one passing and the next. Starts as zero. */
struct fl_setbacks {
    uint32_t count;
    uint64_t delayed_ns; /* how long the thread had then waited for a processor, in all */
};

/* For a waiter that finds itself passed. If that was for want of a processor, it asks for more
 * patience, so that it does not starve. */
void fl_note_setback(const struct fl_contender *self, struct fl_setbacks *setbacks);

#endif
