/* The steps of `sliced` that a turn takes without queueing, for inlining. See sliced.c. */
#ifndef FAIRLOCK_SHM_ALGORITHMS_SLICED_H
#define FAIRLOCK_SHM_ALGORITHMS_SLICED_H

#include "shm/os/clock.h"
#include "shm/queue/bell.h"
#include "shm/queue/parking.h"

/* The promise of `sliced`, which the audit checks. Programs that share a lock must agree on it, so
 * other values need another algorithm number. */
#define FL_SLICE_NS (400 * FL_MICROSECOND)
enum {
    FL_SLICE_ENTRIES = 1000
};

/* A process that takes longer than a context switch to come back is not worth waiting for. */
#define FL_STRAIGHT_BACK (20 * FL_MICROSECOND)
/* About what the next in line needs to wake up. */
#define FL_LEAD_NS (20 * FL_MICROSECOND)
enum {
    FL_LEAD_ENTRIES = 50,
    FL_FULL_CREDIT = 3,
    FL_GATE_OPEN = 0, /* otherwise the gate has its holder's ID plus one */
};

static inline bool fl_gate_try(const struct fl_contender *self)
{
    return atomic_compare_exchange_strong(&self->common->turn, &(uint32_t){FL_GATE_OPEN},
                                          self->id + 1);
}

static inline void fl_gate_open(const struct fl_contender *self)
{
    self->common->turn = FL_GATE_OPEN;
    if (self->common->door & 1)
        fl_ring_or_rouse(self->segment, &self->common->door);
}

/* As fl_gate_try, but waits out a short hold by another slice. */
bool fl_gate_try_briefly(const struct fl_contender *self);

/* Lets the first in line start its slice. */
void fl_slice_hand_on(struct fl_contender *self);
void fl_slice_end(struct fl_contender *self);

/* Call it with the time of each request, if `left_ns` is set. */
static inline void fl_slice_note_return(struct fl_slice *slice, uint64_t now)
{
    if (now - slice->left_ns < FL_STRAIGHT_BACK)
        slice->credit = FL_FULL_CREDIT;
    slice->left_ns = 0;
}

/* For a process in a slice that has taken the gate: whether it may enter at `now`. The audit is
 * given that same time, so no delay can make an entry that was allowed look late. */
static inline bool fl_slice_admits(struct fl_slice *slice, uint64_t now)
{
    if (fl_elapsed(slice->began_ns, now) > FL_SLICE_NS)
        return false;
    slice->outside_ns += now - slice->left_ns;
    fl_slice_note_return(slice, now);
    slice->taken++;
    return true;
}

/* Call it after opening the gate, in a slice. */
static inline void fl_slice_note_exit(struct fl_contender *self, uint64_t now)
{
    struct fl_slice *slice = &self->slice;
    uint64_t used_ns = fl_elapsed(slice->began_ns, now);
    slice->left_ns = now;
    if (slice->taken == 1)
        slice->first_exit_ns = now;
    if (--slice->entries_left == 0 || used_ns >= FL_SLICE_NS)
        fl_slice_end(self);
    else if (slice->lane &&
             (slice->entries_left <= FL_LEAD_ENTRIES || used_ns >= FL_SLICE_NS - FL_LEAD_NS))
        fl_slice_hand_on(self);
}

#endif
