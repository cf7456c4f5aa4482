/* Acquiring and releasing: the public calls, and a turn that need not wait. request.c has the rest.
 */
#include <errno.h>
#include <string.h>

#include "client/lib/removal.h"
#include "client/lib/request.h"
#include "shm/os/failure.h"
#include "shm/queue/journal.h"
#include "shm/queue/numbers.h"
#include "shm/turn/turn.h"

enum {
    WORTH_SENDING = 256 /* records */
};

/* Kept out of line and reached by tail calls, so that the usual path saves no registers. */
#define FL_APART static __attribute__((noinline))

FL_APART int acquire_recorded(fairlock *lock, bool shared, uint64_t deadline)
{
    struct fl_member *member = &lock->member;
    /* With others about, the shortcut's reading of the clock would hold them up. */
    if (member->sequence >= lock->reporter.room_until || !fl_is_alone(&member->contender))
        return fl_request_begin(lock, shared, deadline);
    return fl_turn_shortcut(member, shared, true) ? fl_entered(lock)
                                                  : fl_request_go_on_after_shortcut(lock, deadline);
}

FL_APART int acquire_at_gate_in_full(fairlock *lock, uint64_t deadline)
{
    struct fl_member *member = &lock->member;
    bool has_room = member->sequence < lock->reporter.room_until ||
                    fl_reporter_has_room(&lock->reporter, member);
    return has_room && fl_turn_through_gate(member, member->recorded,
                                            member->contender.slice.entries_left)
               ? fl_entered(lock)
               : fl_request_begin(lock, false, deadline);
}

FL_APART int acquire_at_gate(fairlock *lock, uint64_t deadline)
{
    if (lock->member.recorded || lock->member.contender.slice.entries_left)
        return acquire_at_gate_in_full(lock, deadline);
    return fl_turn_through_gate(&lock->member, false, false)
               ? fl_entered(lock)
               : fl_request_begin(lock, false, deadline);
}

FL_INLINE int acquire(fairlock *lock, bool shared, uint64_t deadline)
{
    if (!fl_handle_is(lock, FL_HANDLE_FREE) || lock->member.contender.cancelled)
        return fl_request_begin(lock, shared, deadline);
    if (!lock->member.inlined)
        return lock->member.gated && !shared ? acquire_at_gate(lock, deadline)
                                             : fl_request_begin(lock, shared, deadline);
    if (lock->member.recorded)
        return acquire_recorded(lock, shared, deadline);
    /* The shortcut cannot be passed, so it is only for those who expect to be alone. */
    if (*lock->member.contender.own.flag_word)
        return fl_request_begin(lock, shared, deadline);
    return fl_turn_shortcut(&lock->member, shared, false)
               ? fl_entered(lock)
               : fl_request_go_on_after_shortcut(lock, deadline);
}

static uint64_t blocking(uint64_t deadline)
{
    return deadline == FL_LEAVE_PENDING ? FL_FOREVER : deadline;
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
    return acquire(lock, false, blocking(fl_deadline_after(timeout_ns)));
}

int fairlock_acquire_until(fairlock *lock, uint64_t deadline_ns)
{
    return acquire(lock, false, blocking(deadline_ns));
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
    return acquire(lock, true, blocking(fl_deadline_after(timeout_ns)));
}

int fairlock_acquire_shared_until(fairlock *lock, uint64_t deadline_ns)
{
    return acquire(lock, true, blocking(deadline_ns));
}

int fairlock_request(fairlock *lock)
{
    return acquire(lock, false, FL_LEAVE_PENDING);
}

int fairlock_request_shared(fairlock *lock)
{
    return acquire(lock, true, FL_LEAVE_PENDING);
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
        return fl_refuse(lock, EPERM);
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
        return fl_refuse(lock, EPERM);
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
