#include "client/lib/request.h"

#include <errno.h>

#include "shm/os/failure.h"
#include "shm/queue/damage.h"
#include "shm/queue/journal.h"
#include "shm/queue/selection.h"
#include "shm/turn/obstruction.h"

#define REMOVER_RECHECK_PERIOD (20 * FL_MILLISECOND)

enum {
    MOST_MENDINGS = 2
};

int fl_tell_of_death(const fairlock *lock)
{
    const struct fl_segment *segment = &lock->member.segment;
    if (segment->selections && !fl_damage_concerns(segment, lock->member.contender.id))
        return 0;
    return fl_result(EOWNERDEAD, "you hold the lock, but an earlier holder died with it");
}

static int explain(int result)
{
    if (result == ECANCELED)
        return fl_result(result, "the request was cancelled");
    return fl_result(result, "timed out waiting for the lock");
}

int fl_back_out_of_wreck(fairlock *lock)
{
    fl_turn_end(&lock->member, false);
    return fl_fail(EPROTO, "the segment is damaged: it was overwritten");
}

static void count_giving_up(const fairlock *lock, enum fl_outcome outcome)
{
    if (lock->member.recorded && !(lock->member.owner >> 32 & FL_RECORD_COMMAND))
        lock->member.contender.common->gave_up[outcome - FL_BUSY]++;
}

/* Turns what a turn returned into what the caller gets. */
static int conclude(fairlock *lock, int error)
{
    if (error == EINPROGRESS)
        return error;
    if (!error)
        return fl_entered(lock);
    if (error == EBADF && !lock->file)
        return fl_result(error, "the program has closed the handle's descriptor, and the segment "
                                "cannot be opened again");
    errno = error;
    if (error != ECANCELED && error != ETIMEDOUT)
        return fl_fail_errno(lock->file ? "cannot lock the file"
                                        : "cannot tell whether those ahead are alive");
    count_giving_up(lock, error == ECANCELED       ? FL_CANCELLED
                          : lock->request.deadline ? FL_TIMED_OUT
                                                   : FL_BUSY);
    return explain(error);
}

static int await_remover(fairlock *lock)
{
    for (uint64_t deadline = lock->request.deadline;;) {
        int error = fl_handle_reopen(lock);
        if (error || !lock->postponed)
            return error;
        struct fl_contender *self = &lock->member.contender;
        uint32_t token = fl_bell_announce(&self->common->door);
        if (fl_take_cancel(self))
            return explain(ECANCELED);
        if (fl_local_now() >= deadline)
            return fl_handle_blame_remover(lock, ETIMEDOUT);
        if (fl_rest_on(self, &self->common->door, token,
                       fl_min(deadline, fl_deadline_after(REMOVER_RECHECK_PERIOD))))
            return EINPROGRESS;
    }
}

static void leave_queue(fairlock *lock)
{
    if (lock->request.is_queued)
        fl_turn_withdraw(&lock->member);
    lock->request.is_queued = false;
}

/* Returns as fl_turn_begin does. */
static int step_in_queue(fairlock *lock)
{
    struct fl_request *request = &lock->request;
    struct fl_member *member = &lock->member;
    int error = 0;
    if (fl_take_cancel(&member->contender)) {
        leave_queue(lock);
        return ECANCELED;
    }
    if (!request->is_queued && member->sequence >= lock->reporter.room_until)
        error = fl_reporter_await_room(&lock->reporter, member, request->deadline);
    if (error)
        return error;
    error = request->is_queued ? fl_turn_resume(member)
                               : fl_turn_begin(member, request->shared, request->deadline);
    request->is_queued = error == EINPROGRESS;
    return error;
}

static int check_lent_file(fairlock *lock)
{
    const struct fl_target *file = lock->file;
    if (file->lent_fd < 0 || lock->request.is_queued || fl_is_still(file->lent_fd, file->id))
        return 0;
    int error = fl_opened_file_is_current(file) ? 0 : fl_handle_reopen(lock);
    return error || fl_is_still(file->lent_fd, file->id)
               ? error
               : fl_fail(ESTALE, "the path does not lead to the file of that descriptor");
}

/* A lock on a file that has been deleted excludes nobody who opens the path afresh. So the path is
 * checked on winning, on first finding that we have not, and when time runs out. */
static int step_for_file(fairlock *lock)
{
    struct fl_request *request = &lock->request;
    struct fl_target *file = lock->file;
    int error = check_lent_file(lock);
    while (!error) {
        bool is_new = !request->is_queued;
        error = step_in_queue(lock);
        bool is_stale = (error == ESTALE || error == ETIMEDOUT ||
                         (error == EINPROGRESS && (is_new || request->has_timed_out))) &&
                        !fl_opened_file_is_current(file);
        /* The program may have closed the descriptor, and then NFS may want another. */
        bool is_unsound = (fl_may_need_writing(error) || (error == ESTALE && !is_stale)) &&
                          request->mendings++ < MOST_MENDINGS;
        if (!is_stale && !is_unsound)
            return conclude(lock, error);
        if (is_unsound)
            file->needs_writing |= !request->shared && fl_kept_is_ours(&file->descriptor);
        leave_queue(lock);
        error = fl_handle_reopen(lock);
        error = error ? error : check_lent_file(lock);
    }
    return error;
}

/* Once for each request, so that a later fairlock_select leaves it alone. */
static void show_keys(fairlock *lock)
{
    struct fl_keys every_key;
    if (!lock->keys)
        fl_keys_make(&every_key, NULL, 0);
    if (!lock->request.has_shown_keys)
        fl_selection_publish(&lock->member.segment, lock->member.contender.id,
                             lock->member.sequence, lock->keys ? lock->keys : &every_key);
    lock->request.has_shown_keys = true;
}

/* Goes on until it would have to sleep, and then gives EINPROGRESS. */
static int step(fairlock *lock)
{
    const struct fl_segment *segment = &lock->member.segment;
    int error = lock->postponed ? await_remover(lock) : 0;
    if (error)
        return error;
    if (lock->request.shared && (!segment->algorithm->has_modes || segment->permits != 1))
        return fl_fail(
            EINVAL,
            "shared mode needs a bakery lock with one permit, or a keyed one; this is %s with %u",
            segment->algorithm->name, segment->permits);
    if (segment->selections)
        show_keys(lock);
    else if (!fl_keys_are_all(lock->keys))
        return fl_refuse_keys(lock);
    return lock->file ? step_for_file(lock) : conclude(lock, step_in_queue(lock));
}

/* False after a signal's handler. */
static bool sleep_until(const fairlock *lock, uint64_t limit)
{
    const struct fl_rest *rest = &lock->member.contender.rest;
    return fl_bell_sleep(rest->bell, rest->token, fl_min(rest->until, limit));
}

/* A signal's handler may have forked, and the request is the parent's. */
static int step_after_sleep(fairlock *lock)
{
    return fl_handle_is(lock, FL_HANDLE_FREE) ? step(lock) : fl_refuse(lock, EDEADLK);
}

/* The thread is not blocked by a pending request, so to the audit that is not the thread's. */
static void show_task(const fairlock *lock, bool blocks_thread)
{
    uint32_t otherwise = fl_tag_of(blocks_thread ? __builtin_thread_pointer() : lock);
    lock->member.slot->thread = lock->request.task ? lock->request.task : otherwise;
}

/* For a request that does not block, before its call returns. */
static int hand_back(fairlock *lock, int result)
{
    if (result != EINPROGRESS) {
        if (fl_handle_is(lock, FL_HANDLE_HELD))
            show_task(lock, true);
        if (!fl_is_fresh_child())
            fl_watch_clear(&lock->watch);
        return result;
    }
    lock->state = FL_HANDLE_PENDING;
    show_task(lock, false);
    fl_watch_follow(&lock->watch, &lock->member.contender.rest);
    if (!lock->request.has_timed_out)
        return fl_result(result, "the request is waiting for the lock");
    return lock->postponed ? fl_handle_blame_remover(lock, result) : explain(result);
}

static int finish(fairlock *lock, int result)
{
    if (lock->request.deadline == FL_LEAVE_PENDING)
        return hand_back(lock, result);
    while (result == EINPROGRESS) {
        sleep_until(lock, FL_FOREVER);
        result = step_after_sleep(lock);
    }
    return result;
}

int fl_request_begin(fairlock *lock, bool shared, uint64_t deadline)
{
    if (!fl_handle_is(lock, FL_HANDLE_FREE))
        return fl_refuse(lock, EDEADLK);
    lock->request = (struct fl_request){.deadline = deadline, .shared = shared};
    return finish(lock, step(lock));
}

int fairlock_await(fairlock *lock, uint64_t timeout_ns)
{
    if (!fl_handle_is(lock, FL_HANDLE_PENDING))
        return fl_refuse(lock, lock && lock->state == FL_HANDLE_HELD ? EDEADLK : EPERM);
    uint64_t limit = fl_deadline_after(timeout_ns);
    lock->state = FL_HANDLE_FREE;
    lock->request.has_timed_out = false;
    int result = step(lock);
    while (result == EINPROGRESS && timeout_ns && !lock->request.has_timed_out) {
        show_task(lock, limit == FL_FOREVER);
        /* A dead or stopped process must not be the reason for running out of time. */
        lock->request.has_timed_out = fl_local_now() >= limit;
        if (lock->request.has_timed_out)
            fl_hurry(&lock->member.contender);
        else if (!sleep_until(lock, limit))
            timeout_ns = 0;
        result = step_after_sleep(lock);
    }
    lock->member.contender.parking.is_hurried = false; /* the request may go on for long */
    return hand_back(lock, result);
}

int fairlock_withdraw(fairlock *lock)
{
    if (!fl_handle_is(lock, FL_HANDLE_PENDING))
        return fl_refuse(lock, EPERM);
    leave_queue(lock);
    fl_watch_clear(&lock->watch);
    fl_take_cancel(&lock->member.contender);
    count_giving_up(lock, lock->request.has_timed_out ? FL_TIMED_OUT : FL_CANCELLED);
    lock->state = FL_HANDLE_FREE;
    return 0;
}

int fairlock_descriptor(fairlock *lock, int *fd)
{
    if (!lock || fl_is_fresh_child() || lock->state == FL_HANDLE_FORKED)
        return fl_refuse(lock, EPERM);
    if (!fd)
        return fl_fail(EINVAL, "there is nowhere to put the descriptor");
    bool is_new = !fl_watch_is_open(&lock->watch);
    int error = is_new ? fl_watch_open(&lock->watch) : 0;
    if (is_new && !error && lock->state == FL_HANDLE_PENDING)
        fl_watch_follow(&lock->watch, &lock->member.contender.rest);
    *fd = error ? -1 : lock->watch.timer;
    return error;
}

uint32_t fairlock_ahead(const fairlock *lock)
{
    return fl_handle_is(lock, FL_HANDLE_PENDING) && lock->request.is_queued
               ? fl_count_ahead(&lock->member)
               : 0;
}

int fairlock_is_busy(const fairlock *lock)
{
    return fl_handle_is(lock, FL_HANDLE_PENDING) && lock->request.is_queued &&
           fl_waits_for_holders(&lock->member);
}

int fairlock_assign(fairlock *lock, uint32_t task)
{
    bool is_pending = fl_handle_is(lock, FL_HANDLE_PENDING);
    if (!is_pending && !fl_handle_is(lock, FL_HANDLE_HELD))
        return fl_refuse(lock, EPERM);
    if (!task)
        return fl_fail(EINVAL, "a task's number cannot be 0");
    lock->request.task = task;
    /* Relaxed: only the search for deadlocks reads it from outside, and long after. */
    atomic_store_explicit(&lock->member.slot->thread, task, memory_order_relaxed);
    return is_pending && lock->request.is_queued && fl_waits_for_own_task(&lock->member)
               ? fl_result(EDEADLK, "the same task holds the lock through another handle")
               : 0;
}
