/* What the segment shows of a run. Modelled in tests/models/runs.pml.
 *
 * Reading the clock is most of what an audited turn costs. So a timed turn that came straight after
 * another may open a run: the same handle's next turns, for up to FL_RUN_NS, are only counted.
 *
 * The lock's `run_mark` stands in for their times. The opener leaves its exit time there, and any
 * other entry replaces that with its own time. A turn is untimed only if it finds its mark as it
 * enters. If the mark has gone as it leaves, somebody came in beside it, and the mark says when. */
#ifndef FAIRLOCK_SHM_QUEUE_RUNS_H
#define FAIRLOCK_SHM_QUEUE_RUNS_H

#include "shm/os/clock.h"
#include "shm/segment/layout.h"

#define FL_RUN_NS (100 * FL_MICROSECOND)
enum {
    FL_RUN_TURNS = 1000
};

/* In place of an opener's doorway, which equals its entry: this bit, and the slot's count of
 * untimed turns so far. To a released daemon that is nonsense, so it counts the turn as unaudited.
 */
#define FL_OPENS_RUN (UINT64_C(1) << 63)

/* Relaxed, here and in fl_run_interrupt: the lock itself orders those who rightly touch the mark.
 */
static inline uint64_t fl_run_mark(const struct fl_common *common)
{
    return atomic_load_explicit(&common->run_mark, memory_order_relaxed);
}

static inline uint64_t fl_mark_of_run(uint64_t opened_ns)
{
    return opened_ns << 1 | 1;
}

/* An opener calls these on either side of reading its exit time. So an intruder either read the
 * clock before that, and overlaps the opener, or else sees a mark, and keeps the run from going on.
 */
static inline void fl_run_prepare_mark(struct fl_common *common, uint64_t enter_ns)
{
    common->run_mark = fl_mark_of_run(enter_ns);
}

static inline bool fl_run_leave_mark(struct fl_common *common, uint64_t enter_ns, uint64_t exit_ns)
{
    uint64_t prepared = fl_mark_of_run(enter_ns);
    return atomic_compare_exchange_strong(&common->run_mark, &prepared, fl_mark_of_run(exit_ns));
}

/* For each timed entry. With no run open it only reads, so a busy queue shares the cache line. */
static inline void fl_run_interrupt(struct fl_common *common, uint64_t enter_ns)
{
    if (fl_run_mark(common) & 1)
        atomic_store_explicit(&common->run_mark, enter_ns << 1, memory_order_relaxed);
}

/* For a slot that is in an untimed turn: a time by which it had entered. During a run its
 * `request_ns` is when that opened, and its `enter_ns` the latest time for an entry. */
static inline uint64_t fl_run_entered_by(const struct fl_common *common, const struct fl_slot *slot)
{
    uint64_t opened_ns = slot->request_ns;
    uint64_t mark = common->run_mark;
    uint64_t intruded_ns = mark == fl_mark_of_run(opened_ns) ? FL_FOREVER : mark >> 1;
    return fl_max(opened_ns, fl_min(slot->enter_ns, fl_elapsed(1, intruded_ns)));
}

/* The progress of an untimed turn has the parity of the slot's count. So the one store that counts
 * the turn also ends it, and a death cannot count it twice. */
static inline uint64_t fl_progress_untimed(uint64_t count)
{
    return FL_PROGRESS_UNTIMED | (count & 1) * FL_PROGRESS_ODD;
}

static inline bool fl_is_counted_already(const struct fl_slot *slot, uint64_t progress)
{
    return (progress & (FL_PROGRESS_UNTIMED | FL_PROGRESS_ODD)) ==
           fl_progress_untimed(slot->untimed + 1);
}

#endif
