/* Acquiring and releasing: the public calls. A turn that waits or is timed goes on in request.c. */
#include <errno.h>
#include <string.h>

#include "client/lib/removal.h"
#include "client/lib/request.h"
#include "shm/os/failure.h"
#include "shm/queue/journal.h"
#include "shm/queue/numbers.h"
#include "shm/turn/turn.h"

FL_APART int back_out_and_ask(fairlock *lock, bool shared, uint64_t deadline)
{
    fl_turn_back_out(&lock->member);
    return fl_request_begin(lock, shared, deadline);
}

FL_INLINE int acquire_untimed(fairlock *lock, bool shared, uint64_t deadline, bool gated,
                              bool in_run)
{
    bool in_slice = in_run && lock->member.contender.slice.entries_left;
    if (!fl_turn_may_seize(&lock->member, shared, gated, in_slice))
        return fl_request_begin(lock, shared, deadline);
    return fl_turn_begin_untimed(&lock->member, shared, gated, in_run)
               ? fl_entered(lock)
               : back_out_and_ask(lock, shared, deadline);
}

FL_APART int acquire_in_run(fairlock *lock, uint64_t deadline)
{
    return acquire_untimed(lock, false, deadline, lock->member.gated, true);
}

FL_INLINE int acquire(fairlock *lock, bool shared, uint64_t deadline)
{
    if (!fl_handle_is(lock, FL_HANDLE_FREE) || lock->member.contender.cancelled)
        return fl_request_begin(lock, shared, deadline);
    if (lock->member.skips_clock)
        return lock->member.gated ? acquire_untimed(lock, shared, deadline, true, false)
                                  : acquire_untimed(lock, shared, deadline, false, false);
    return lock->member.run.turns_left && !shared ? acquire_in_run(lock, deadline)
                                                  : fl_request_begin(lock, shared, deadline);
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

FL_APART int release_and_report(fairlock *lock)
{
    struct fl_member *member = &lock->member;
    struct fl_slice *slice = &member->contender.slice;
    fl_turn_end(member, fl_reporter_allows_runs(&lock->reporter, member));
    if (fl_reporter_is_due(&lock->reporter, member)) {
        fl_reporter_flush(&lock->reporter, member);
        slice->left_ns = slice->left_ns ? fl_now() : 0; /* that was not the caller's time */
    }
    return 0;
}

int fairlock_release(fairlock *lock)
{
    if (!fl_handle_is(lock, FL_HANDLE_HELD))
        return fl_refuse(lock, EPERM);
    lock->state = FL_HANDLE_FREE;
    if (fl_turn_end_untimed(&lock->member))
        return 0;
    if (lock->member.recorded || lock->member.gated)
        return release_and_report(lock);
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
    fl_journal_write(&member->segment, number, ending, lock->keys);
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
