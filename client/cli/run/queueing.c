#include "client/cli/run/queueing.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "client/cli/lock_options.h"
#include "client/cli/run/nesting.h"
#include "client/cli/run/notice.h"
#include "client/cli/run/signals.h"
#include "shm/failure.h"

/* The handler runs only while this handle is open: its signals are blocked at other times. */
static fairlock *_Atomic waiting_handle;
static volatile sig_atomic_t ending_signal;
static volatile sig_atomic_t ended_from_keyboard;
static volatile sig_atomic_t suspend_asked;

static void leave_queue(int number, siginfo_t *details, void *context)
{
    (void)context;
    if (number == SIGTSTP) {
        suspend_asked = 1;
    } else {
        ending_signal = number;
        ended_from_keyboard = is_keyboard_interrupt(details);
    }
    fairlock_cancel(waiting_handle);
}

/* A signal that we were told to ignore, as by nohup, stays ignored. */
static sigset_t catch_signals(const sigset_t *wanted)
{
    struct sigaction action = {.sa_sigaction = leave_queue, .sa_flags = SA_SIGINFO};
    sigset_t caught;
    sigemptyset(&caught);
    for (int number = 1; number <= SIGSYS; number++) {
        struct sigaction before;
        if (!sigismember(wanted, number) || sigaction(number, &action, &before) != 0)
            continue;
        if (before.sa_handler == SIG_IGN)
            sigaction(number, &before, NULL);
        else
            sigaddset(&caught, number);
    }
    return caught;
}

static int refuse_nesting(const struct nesting *nesting)
{
    return fl_fail(EDEADLK,
                   "this command runs under the same lock, held by its ancestor pid %u, "
                   "so it would wait for ever",
                   nesting->holder_pid);
}

static int acquire(const struct run_request *request, fairlock *lock, uint64_t deadline)
{
    /* A try never waits, so it is simply busy, as it is with flock(1). */
    struct nesting nesting = request->timeout_ns ? find_nesting(lock) : (struct nesting){0};
    if (nesting.holds && nesting.shared && request->shared) {
        /* All that can be in the way is a writer, and that is waiting for our ancestor. */
        int result = fairlock_try_acquire_shared(lock);
        return result == EBUSY ? refuse_nesting(&nesting) : result;
    }
    if (nesting.holds >= lock->member.segment.permits)
        return refuse_nesting(&nesting);
    return request->shared ? fairlock_acquire_shared_until(lock, deadline)
                           : fairlock_acquire_until(lock, deadline);
}

struct turn queue_for_turn(const struct run_request *request)
{
    struct turn turn;
    struct notice notice = {.request = request, .began_ns = fl_local_now()};
    uint64_t deadline = fl_deadline_after(request->timeout_ns);
    sigset_t signals = relayed_signals();
    sigaddset(&signals, SIGTSTP);
    sigprocmask(SIG_BLOCK, &signals, &turn.original_mask);
    turn.caught = catch_signals(&signals);
    for (;;) {
        notice.lock = turn.lock = open_lock(request->name, request->options);
        waiting_handle = turn.lock;
        if (request->verbose || isatty(STDERR_FILENO)) {
            turn.lock->member.contender.on_tick = notice_tick;
            turn.lock->member.contender.tick_context = &notice;
        }
        sigprocmask(SIG_SETMASK, &turn.original_mask, NULL);
        int result = acquire(request, turn.lock, deadline);
        sigprocmask(SIG_BLOCK, &signals, NULL);
        bool interrupted = ending_signal || suspend_asked;
        notice_outcome(&notice, interrupted ? ECANCELED : result);
        turn.owner_died = result == EOWNERDEAD;
        if (!interrupted && (result == 0 || turn.owner_died))
            return turn;
        fairlock_close(turn.lock);
        if (ending_signal)
            exit(end_by_signal(ending_signal, ended_from_keyboard));
        if (!interrupted && result == ETIMEDOUT)
            exit(request->conflict_status);
        if (!interrupted)
            fail_on_lock(request->name, result);
        suspend_asked = 0;
        suffer_signal(SIGTSTP);
    }
}
