/* Acquiring and releasing: the public calls, their checks and their results. */
#include <errno.h>
#include <string.h>

#include "client/lib/handle.h"
#include "client/lib/removal.h"
#include "shm/os/failure.h"
#include "shm/queue/journal.h"
#include "shm/queue/numbers.h"
#include "shm/turn/turn.h"

enum {
    WORTH_SENDING = 256 /* records */
};

#define REMOVER_RECHECK_PERIOD (20 * FL_MILLISECOND)

/* Kept out of line and reached by tail calls, so that the usual path saves no registers. */
#define FL_APART static __attribute__((noinline))

FL_APART __attribute__((cold)) int refuse(const fairlock *lock)
{
    if (!lock)
        return fl_fail(EINVAL, "the handle is NULL");
    if (fl_is_fresh_child() || lock->state == FL_HANDLE_FORKED)
        return fl_fail(EBADF, "the handle came through fork; a child must open its own");
    if (lock->state == FL_HANDLE_HELD)
        return fl_fail(EDEADLK, "this handle already holds the lock");
    return fl_fail(EPERM, "this handle does not hold the lock");
}

FL_APART __attribute__((cold)) int refuse_shared(const struct fl_segment *segment)
{
    return fl_fail(EINVAL, "shared mode needs a bakery lock with one permit; this is %s with %u",
                   segment->algorithm->name, segment->permits);
}

FL_APART __attribute__((cold)) int explain(int error)
{
    if (error == EOWNERDEAD)
        return fl_result(error, "you hold the lock, but an earlier holder died inside");
    if (error == ECANCELED)
        return fl_result(error, "the request was cancelled");
    return fl_result(error, "timed out waiting for the lock");
}

FL_APART __attribute__((cold)) int give_up(fairlock *lock, int error, uint64_t deadline)
{
    if (error == EBADF && !lock->file)
        return fl_result(error, "the program has closed the handle's descriptor, and the segment "
                                "cannot be opened again");
    errno = error;
    if (error != ECANCELED && error != ETIMEDOUT)
        return fl_fail_errno(lock->file ? "cannot lock the file"
                                        : "cannot tell whether those ahead are alive");
    enum fl_outcome outcome = error == ECANCELED ? FL_CANCELLED : deadline ? FL_TIMED_OUT : FL_BUSY;
    if (lock->member.recorded && !(lock->member.owner >> 32 & FL_RECORD_COMMAND))
        lock->member.contender.common->gave_up[outcome - FL_BUSY]++;
    return explain(error);
}

FL_APART __attribute__((cold)) int back_out_of_wreck(fairlock *lock)
{
    fl_turn_end(&lock->member, lock->member.recorded);
    return fl_fail(EPROTO, "the segment is damaged: it was overwritten");
}

FL_INLINE int entered(fairlock *lock)
{
    /* Only now, since a wipe may have taken the flags of those ahead while we waited. */
    if (!fl_segment_has_magic(&lock->member.segment))
        return back_out_of_wreck(lock);
    bool damaged = fl_turn_finds_damage(&lock->member);
    lock->state = FL_HANDLE_HELD;
    return damaged ? explain(EOWNERDEAD) : 0;
}

FL_INLINE int await_room(fairlock *lock, uint64_t deadline)
{
    return lock->member.sequence < lock->reporter.room_until
               ? 0
               : fl_reporter_await_room(&lock->reporter, &lock->member, deadline);
}

FL_INLINE int begin_turn(fairlock *lock, bool shared, uint64_t deadline)
{
    int error = fl_take_cancel(&lock->member.contender) ? ECANCELED : await_room(lock, deadline);
    return error ? error : fl_turn_begin(&lock->member, shared, deadline);
}

/* A lock on a file that has been deleted excludes nobody who opens the path afresh. */
FL_APART int acquire_file(fairlock *lock, bool shared, uint64_t deadline)
{
    struct fl_target *file = lock->file;
    bool is_sound = true;
    for (int mendings = 0;;) {
        int error = is_sound && fl_opened_file_is_current(file) ? 0 : fl_handle_reopen(lock);
        if (error)
            return error;
        error = begin_turn(lock, shared, deadline);
        /* The program may have closed the descriptor, and then NFS may want another. */
        is_sound = !fl_may_need_writing(error) || mendings++ == 2;
        if (!is_sound)
            file->needs_writing |= !shared && fl_kept_is_ours(&file->descriptor);
        else if (error)
            return give_up(lock, error, deadline);
        else if (fl_opened_file_is_current(file))
            return entered(lock);
        else
            fl_turn_end(&lock->member, lock->member.recorded);
    }
}

FL_APART __attribute__((cold)) int await_remover(fairlock *lock, uint64_t deadline)
{
    for (;;) {
        int error = fl_handle_reopen(lock);
        if (error || !lock->postponed)
            return error;
        struct fl_contender *self = &lock->member.contender;
        uint32_t token = fl_bell_announce(&self->common->door);
        if (fl_take_cancel(self))
            return explain(ECANCELED);
        if (fl_local_now() >= deadline)
            return fl_handle_blame_remover(lock, ETIMEDOUT);
        fl_sleep_cancellably(self, &self->common->door, token,
                             fl_min(deadline, fl_deadline_after(REMOVER_RECHECK_PERIOD)));
    }
}

FL_APART int acquire_in_full(fairlock *lock, bool shared, uint64_t deadline)
{
    if (!fl_handle_is(lock, FL_HANDLE_FREE))
        return refuse(lock);
    struct fl_member *member = &lock->member;
    int error = lock->postponed ? await_remover(lock, deadline) : 0;
    if (error)
        return error;
    if (shared && (!member->segment.algorithm->has_modes || member->segment.permits != 1))
        return refuse_shared(&member->segment);
    if (lock->file)
        return acquire_file(lock, shared, deadline);
    error = begin_turn(lock, shared, deadline);
    return error ? give_up(lock, error, deadline) : entered(lock);
}

FL_APART int acquire_after_shortcut(fairlock *lock, uint64_t deadline)
{
    int error = fl_turn_go_on_after_shortcut(&lock->member, deadline);
    return error ? give_up(lock, error, deadline) : entered(lock);
}

FL_APART int acquire_recorded(fairlock *lock, bool shared, uint64_t deadline)
{
    struct fl_member *member = &lock->member;
    /* With others about, the shortcut's reading of the clock would hold them up. */
    if (member->sequence >= lock->reporter.room_until || !fl_is_alone(&member->contender))
        return acquire_in_full(lock, shared, deadline);
    return fl_turn_shortcut(member, shared, true) ? entered(lock)
                                                  : acquire_after_shortcut(lock, deadline);
}

FL_APART int acquire_at_gate_in_full(fairlock *lock, uint64_t deadline)
{
    struct fl_member *member = &lock->member;
    int error = await_room(lock, deadline);
    if (error)
        return give_up(lock, error, deadline);
    return fl_turn_through_gate(member, member->recorded, member->contender.slice.entries_left)
               ? entered(lock)
               : acquire_in_full(lock, false, deadline);
}

FL_APART int acquire_at_gate(fairlock *lock, uint64_t deadline)
{
    if (lock->member.recorded || lock->member.contender.slice.entries_left)
        return acquire_at_gate_in_full(lock, deadline);
    return fl_turn_through_gate(&lock->member, false, false)
               ? entered(lock)
               : acquire_in_full(lock, false, deadline);
}

FL_INLINE int acquire(fairlock *lock, bool shared, uint64_t deadline)
{
    if (!fl_handle_is(lock, FL_HANDLE_FREE) || lock->member.contender.cancelled)
        return acquire_in_full(lock, shared, deadline);
    if (!lock->member.inlined)
        return lock->member.gated && !shared ? acquire_at_gate(lock, deadline)
                                             : acquire_in_full(lock, shared, deadline);
    if (lock->member.recorded)
        return acquire_recorded(lock, shared, deadline);
    /* The shortcut cannot be passed, so it is only for those who expect to be alone. */
    if (*lock->member.contender.own.flag_word)
        return acquire_in_full(lock, shared, deadline);
    return fl_turn_shortcut(&lock->member, shared, false) ? entered(lock)
                                                          : acquire_after_shortcut(lock, deadline);
}

static int try_acquire(fairlock *lock, bool shared)
{
    int result = acquire(lock, shared, 0);
    if (result != ETIMEDOUT)
        return result;
    return lock->postponed ? EBUSY : fl_result(EBUSY, "the lock is busy");
}

int fairlock_acquire(fairlock *lock)
{
    return acquire(lock, false, FL_FOREVER);
}

int fairlock_try_acquire(fairlock *lock)
{
    return try_acquire(lock, false);
}

int fairlock_acquire_for(fairlock *lock, uint64_t timeout_ns)
{
    return acquire(lock, false, fl_deadline_after(timeout_ns));
}

int fairlock_acquire_until(fairlock *lock, uint64_t deadline_ns)
{
    return acquire(lock, false, deadline_ns);
}

int fairlock_acquire_shared(fairlock *lock)
{
    return acquire(lock, true, FL_FOREVER);
}

int fairlock_try_acquire_shared(fairlock *lock)
{
    return try_acquire(lock, true);
}

int fairlock_acquire_shared_for(fairlock *lock, uint64_t timeout_ns)
{
    return acquire(lock, true, fl_deadline_after(timeout_ns));
}

int fairlock_acquire_shared_until(fairlock *lock, uint64_t deadline_ns)
{
    return acquire(lock, true, deadline_ns);
}

FL_APART int release_recorded(fairlock *lock)
{
    fl_turn_end(&lock->member, true);
    if (fl_reporter_is_due(&lock->reporter, &lock->member))
        fl_reporter_flush(&lock->reporter, &lock->member);
    return 0;
}

/* Sending is put off to the end of a slice, when it no longer keeps the next one waiting. */
FL_APART int release_at_gate_in_full(fairlock *lock)
{
    struct fl_member *member = &lock->member;
    struct fl_slice *slice = &member->contender.slice;
    bool was_in_slice = slice->entries_left;
    bool has_queued = slice->has_queued;
    slice->has_queued = false;
    fl_turn_end_at_gate(member, member->recorded, has_queued, was_in_slice);
    if (slice->entries_left && !fl_reporter_is_overdue(&lock->reporter, member))
        return 0;
    if (member->recorded && (fl_reporter_is_due(&lock->reporter, member) ||
                             (was_in_slice && slice->taken >= WORTH_SENDING)))
        fl_reporter_flush(&lock->reporter, member);
    /* After our own system calls, which must not count against the caller. */
    if (was_in_slice || has_queued)
        slice->left_ns = fl_now();
    return 0;
}

FL_APART int release_at_gate(fairlock *lock)
{
    const struct fl_slice *slice = &lock->member.contender.slice;
    if (lock->member.recorded || slice->entries_left || slice->has_queued)
        return release_at_gate_in_full(lock);
    fl_turn_end_at_gate(&lock->member, false, false, false);
    return 0;
}

int fairlock_release(fairlock *lock)
{
    if (!fl_handle_is(lock, FL_HANDLE_HELD))
        return refuse(lock);
    lock->state = FL_HANDLE_FREE;
    if (lock->member.gated)
        return release_at_gate(lock);
    if (lock->member.recorded)
        return release_recorded(lock);
    fl_turn_end(&lock->member, false);
    return 0;
}

void fl_handle_abandon(fairlock *lock, int signal_number)
{
    fl_turn_abandon(&lock->member, signal_number);
    lock->state = FL_HANDLE_FREE;
}

void fl_handle_journal(const fairlock *lock, struct fl_ending *ending)
{
    const struct fl_member *member = &lock->member;
    if (!member->recorded)
        return;
    if (member->record.request_ns)
        ending->request_ns = member->record.request_ns;
    ending->pid = member->pid;
    ending->extra_permits = (uint16_t)member->segment.escorts.count;
    memcpy(ending->label, member->slot->label, FL_LABEL_SIZE);
    uint64_t number = fl_journal_next(&member->segment);
    fl_rescue_displaced(&lock->reporter.space, &member->segment, number);
    fl_journal_write(&member->segment, number, ending);
}

int fairlock_mark_consistent(fairlock *lock)
{
    if (!fl_handle_is(lock, FL_HANDLE_HELD))
        return refuse(lock);
    fl_turn_repair(&lock->member);
    return 0;
}

uint32_t fairlock_permits(const fairlock *lock, uint32_t *numbers, uint32_t room)
{
    if (!fl_handle_is(lock, FL_HANDLE_HELD) || lock->member.contender.shared)
        return 0;
    return fl_numbers_read(&lock->member.segment, lock->member.contender.id, numbers, room);
}

int fairlock_permit(const fairlock *lock)
{
    uint32_t lowest;
    return fairlock_permits(lock, &lowest, 1) ? (int)lowest : -1;
}
