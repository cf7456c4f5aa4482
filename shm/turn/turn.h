/* One turn at the lock: the algorithm's steps, and around them the phases and time stamps that
 * reapers and the audit read. The uncontended turn is all here, to be inlined. */
#ifndef FAIRLOCK_SHM_TURN_TURN_H
#define FAIRLOCK_SHM_TURN_TURN_H

#include "shm/algorithms/bakery.h"
#include "shm/algorithms/sliced.h"
#include "shm/turn/member.h"

#define FL_INLINE static inline __attribute__((always_inline))

/* These three return 0 with the lock held, or as fl_park does. After EINPROGRESS the member is
 * still in the queue, and must resume or withdraw. */
int fl_turn_begin(struct fl_member *member, bool shared, uint64_t deadline);
int fl_turn_go_on_after_shortcut(struct fl_member *member, uint64_t deadline);
int fl_turn_resume(struct fl_member *member);
void fl_turn_withdraw(struct fl_member *member);

/* Ends a hold as a death inside would: by that signal, if it is not 0. */
void fl_turn_abandon(struct fl_member *member, int signal_number);

/* Declares repaired every death that this holder was told of. */
void fl_turn_repair(struct fl_member *member);

/* Release: a reader that sees a phase or stamp must see the stamps before it, and a reaper the
 * record before it. Partner: the loads in fl_slot_observe and in end_turn. */
FL_INLINE void fl_publish(_Atomic uint64_t *field, uint64_t value)
{
    atomic_store_explicit(field, value, memory_order_release);
}

/* The slot's progress during this turn, less the phase. */
FL_INLINE uint64_t fl_turn_progress(const struct fl_member *member, bool shared, bool recorded)
{
    return fl_progress_idle(member->sequence) | (shared ? FL_PROGRESS_SHARED : 0) |
           (recorded ? FL_PROGRESS_RECORDED : 0);
}

/* Tells threads, or handles, of one process apart without giving away an address. */
FL_INLINE uint32_t fl_tag_of(const void *address)
{
    return (uint32_t)((uintptr_t)address * UINT64_C(0x9e3779b97f4a7c15) >> 32);
}

FL_INLINE void fl_turn_announce(struct fl_slot *slot, uint64_t progress)
{
    /* Relaxed, here and for `unrecorded`: the phase that follows publishes them. */
    atomic_store_explicit(&slot->thread, fl_tag_of(__builtin_thread_pointer()),
                          memory_order_relaxed);
    fl_publish(&slot->progress, progress | FL_DOORWAY);
}

FL_INLINE void fl_turn_step_inside(struct fl_member *member, struct fl_slot *slot,
                                   uint64_t progress)
{
    if (!(progress & FL_PROGRESS_RECORDED))
        atomic_store_explicit(&slot->unrecorded, ++member->unrecorded, memory_order_relaxed);
    fl_publish(&slot->progress, progress | FL_INSIDE);
    /* Death strikes between instructions, like a signal: the compiler must not move the caller's
     * writes above the phase that tells a reaper of them. */
    atomic_signal_fence(memory_order_seq_cst);
}

/* For an entry that did not wait. */
FL_INLINE void fl_turn_stamp_entry(struct fl_member *member, struct fl_slot *slot, uint64_t now,
                                   bool recorded)
{
    fl_publish(&slot->request_ns, now);
    if (recorded) {
        member->record.request_ns = member->record.doorway_ns = member->record.enter_ns = now;
        fl_publish(&slot->doorway_ns, now);
        fl_publish(&slot->enter_ns, now);
    }
}

/* For an `inlined` member. If this does not win the lock, call fl_turn_go_on_after_shortcut.
 *
 * One reading of the clock serves as request, doorway and entry if we are alone on both sides of
 * it: the last holder had left before it, and nobody who queued by then is still waiting. If we are
 * not, it still serves as the request, since the ticket that we take next is behind all taken so
 * far. */
FL_INLINE bool fl_turn_shortcut(struct fl_member *member, bool shared, bool recorded)
{
    struct fl_contender *self = &member->contender;
    struct fl_slot *slot = member->slot;
    uint64_t progress = fl_turn_progress(member, shared, recorded);
    self->shared = shared;
    fl_turn_announce(slot, progress);
    fl_bakery_start_choosing(self, shared);
    bool alone = fl_is_alone(self);
    uint64_t now = 0;
    if (recorded) {
        member->record.request_ns = now = fl_now();
        alone = alone && fl_is_alone(self);
    }
    if (__builtin_expect(!alone, false)) {
        fl_publish(&slot->request_ns, now);
        return false;
    }
    fl_bakery_take_lowest(self, shared);
    fl_turn_stamp_entry(member, slot, now, recorded);
    fl_turn_step_inside(member, slot, progress);
    return true;
}

/* For a `gated` member. If this does not win the lock, nothing has changed: call fl_turn_begin.
 *
 * As above, one reading of the clock serves for all three times. Outside a slice, we look at the
 * flags after it, so that nobody who had queued by then is passed. */
FL_INLINE bool fl_turn_through_gate(struct fl_member *member, bool recorded, bool in_slice)
{
    struct fl_contender *self = &member->contender;
    struct fl_slot *slot = member->slot;
    if (!in_slice && !fl_is_alone(self))
        return false;
    uint64_t progress = fl_turn_progress(member, false, recorded);
    fl_turn_announce(slot, progress);
    bool has_gate = fl_gate_try(self) || (in_slice && fl_gate_try_briefly(self));
    uint64_t now = has_gate && (recorded || in_slice) ? fl_now() : 0;
    if (__builtin_expect(!has_gate || (in_slice ? !fl_slice_admits(&self->slice, now)
                                                : recorded && !fl_is_alone(self)),
                         false)) {
        fl_publish(&slot->progress, fl_progress_idle(member->sequence));
        if (has_gate)
            fl_gate_open(self);
        return false;
    }
    fl_turn_stamp_entry(member, slot, recorded ? now : 0, recorded);
    fl_turn_step_inside(member, slot, progress);
    return true;
}

/* Call it once, just after entering. */
FL_INLINE bool fl_turn_finds_damage(struct fl_member *member)
{
    const struct fl_common *common = member->contender.common;
    uint64_t last_death = common->last_death;
    bool damaged = last_death != common->repaired_death;
    member->seen_death = last_death;
    return damaged;
}

FL_INLINE void fl_turn_step_outside(struct fl_member *member, bool recorded)
{
    struct fl_slot *slot = member->slot;
    if (recorded) {
        bool shared = member->contender.shared;
        fl_publish(&slot->progress, fl_turn_progress(member, shared, true) | FL_LEAVING);
        member->record.exit_ns = fl_now();
        member->record.owner = member->owner | fl_record_owner(0, shared ? FL_RECORD_SHARED : 0);
        fl_outbox_write(member->outbox, member->sequence++, &member->record);
    }
    fl_publish(&slot->progress, fl_progress_idle(member->sequence));
}

FL_INLINE void fl_turn_end(struct fl_member *member, bool recorded)
{
    fl_turn_step_outside(member, recorded);
    if (member->inlined)
        fl_bakery_step_out(&member->segment, member->contender.own);
    else
        member->segment.algorithm->release(&member->segment, member->contender.id);
}

/* As fl_turn_end, for a `gated` member that may come again. */
FL_INLINE void fl_turn_end_at_gate(struct fl_member *member, bool recorded, bool has_queued,
                                   bool in_slice)
{
    struct fl_contender *self = &member->contender;
    fl_turn_step_outside(member, recorded);
    fl_gate_open(self);
    if (has_queued)
        fl_bakery_step_out(&member->segment, self->own);
    if (in_slice)
        fl_slice_note_exit(self, recorded ? member->record.exit_ns : fl_now());
}

#endif
