/* The steps of `sliced` that a turn takes without queueing. See sliced.c. */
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

enum {
    FL_GATE_OPEN = 0 /* otherwise the gate has its holder's ID plus one */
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

/* For a process in a slice that has taken the gate: whether it may enter at `now`. The audit is
 * given that same time, so no delay can make an entry that was allowed look late. */
bool fl_slice_admits(struct fl_slice *slice, uint64_t now);

/* All of leaving, for a process that may come again. `now` is needed only in a slice. */
void fl_sliced_step_out(struct fl_contender *self, uint64_t now);

/* How many of the entries after this one, and for how long, the slice need not hear of one by one.
 * They are told to it afterwards, with a typical hold. */
uint32_t fl_slice_plain_entries(const struct fl_slice *slice);
uint64_t fl_slice_plain_ns(const struct fl_slice *slice, uint64_t now);
void fl_slice_note_run(struct fl_slice *slice, uint32_t entries, uint64_t hold_ns);

#endif
