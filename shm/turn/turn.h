/* One turn at the lock: the algorithm's steps, and around them the phases and time stamps that
 * reapers and the audit read. A turn that needs neither a wait nor the clock is all here, to be
 * inlined. */
#ifndef FAIRLOCK_SHM_TURN_TURN_H
#define FAIRLOCK_SHM_TURN_TURN_H

#include "shm/algorithms/bakery.h"
#include "shm/algorithms/sliced.h"
#include "shm/queue/runs.h"
#include "shm/turn/member.h"

#define FL_INLINE static inline __attribute__((always_inline))
/* Out of line, so that a path which does not come there saves no registers for it. */
#define FL_APART static __attribute__((noinline))

/* These two return 0 with the lock held, or as fl_park does. After EINPROGRESS the member is
 * still in the queue, and must resume or withdraw. */
int fl_turn_begin(struct fl_member *member, bool shared, uint64_t deadline);
int fl_turn_resume(struct fl_member *member);
void fl_turn_withdraw(struct fl_member *member);

/* Ends any hold. If the caller allows it, this may open a run. */
void fl_turn_end(struct fl_member *member, bool may_open_run);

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

/* The shortcut, for a turn that need not queue: fl_turn_seize, and then fl_turn_keep or
 * fl_turn_back_out. Outside a slice it is only for a process that is alone, so nobody is overtaken.
 * `gated` is the member's. It is a parameter so that a caller can make it a constant. */
FL_INLINE bool fl_turn_seize(struct fl_member *member, uint64_t progress, bool gated, bool in_slice)
{
    struct fl_contender *self = &member->contender;
    fl_turn_announce(member->slot, progress);
    if (gated)
        return fl_gate_try(self) || (in_slice && fl_gate_try_briefly(self));
    fl_bakery_start_choosing(self, progress & FL_PROGRESS_SHARED);
    return fl_is_alone(self);
}

FL_INLINE void fl_turn_keep(struct fl_member *member, uint64_t progress, bool gated)
{
    if (!gated)
        fl_bakery_take_lowest(&member->contender, progress & FL_PROGRESS_SHARED);
    fl_turn_step_inside(member, member->slot, progress);
}

void fl_turn_back_out(struct fl_member *member);

/* A seized Bakery cannot be passed, so ask this first. Its own word of flags is guide enough. */
FL_INLINE bool fl_turn_may_seize(const struct fl_member *member, bool shared, bool gated,
                                 bool in_slice)
{
    const struct fl_contender *self = &member->contender;
    return gated ? !shared && (in_slice || fl_is_alone(self)) : *self->own.flag_word == 0;
}

FL_INLINE bool fl_run_goes_on(const struct fl_member *member)
{
    const struct fl_run *run = &member->run;
    return fl_run_mark(member->contender.common) == run->mark &&
           fl_ticks() - run->first_tick < run->ticks;
}

/* The shortcut, for a turn of a run or for a member that `skips_clock`. On false, back out. */
FL_INLINE bool fl_turn_begin_untimed(struct fl_member *member, bool shared, bool gated, bool in_run)
{
    uint64_t progress = fl_turn_progress(member, shared, false);
    if (in_run && member->recorded)
        progress |= FL_PROGRESS_RECORDED | fl_progress_untimed(member->untimed);
    member->contender.shared = shared;
    /* A run is judged with the lock in hand, so no delay can make the entry later than it says. */
    if (__builtin_expect(!fl_turn_seize(member, progress, gated,
                                        in_run && member->contender.slice.entries_left) ||
                             (in_run && !fl_run_goes_on(member)),
                         false))
        return false;
    fl_turn_keep(member, progress, gated);
    return true;
}

/* On false, call fl_turn_end. */
FL_INLINE bool fl_turn_end_untimed(struct fl_member *member)
{
    if (!member->skips_clock) {
        if (!member->run.turns_left || !fl_run_goes_on(member))
            return false;
        member->run.turns_left--;
        if (member->recorded)
            fl_publish(&member->slot->untimed, ++member->untimed);
    }
    fl_publish(&member->slot->progress, fl_progress_idle(member->sequence));
    if (member->gated)
        fl_gate_open(&member->contender);
    else
        fl_bakery_step_out(&member->segment, member->contender.own);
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

#endif
