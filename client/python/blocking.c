#include "client/python/blocking.h"

#include <errno.h>
#include <setjmp.h>
#include <unistd.h>

#include "client/lib/internal.h"
#include "shm/os/clock.h"
#include "shm/queue/bell.h"
#include "shm/queue/contender.h"

/* For a signal that came just before we slept, or that another thread took. */
#define SIGNAL_CHECK_PERIOD (50 * FL_MILLISECOND)

struct wait {
    struct core *core;
    struct handle *handle;
    PyThreadState *thread; /* once we have given up the GIL */
    uint64_t check_at;     /* 0 before the first sleep; only the main thread runs handlers */
    unsigned forks;
    bool interrupted;
    jmp_buf way_out;
};

/* False with an exception set. */
static bool run_signal_handlers(const struct wait *wait)
{
    if (PyErr_CheckSignals() != 0)
        return false;
    if (wait->forks != fork_count)
        raise_os_error(wait->core, EBADF,
                       "a signal handler forked, and the request is the parent's");
    return wait->forks == fork_count;
}

static void sleep_without_gil(void *context, fl_bell *bell, uint32_t token, uint64_t until)
{
    struct wait *wait = context;
    if (!wait->thread)
        wait->thread = PyEval_SaveThread();
    if (!wait->check_at)
        wait->check_at = gettid() == getpid() ? fl_deadline_after(SIGNAL_CHECK_PERIOD) : FL_FOREVER;
    fl_bell_sleep(bell, token, fl_min(until, wait->check_at));
    uint64_t now = fl_local_now();
    bool was_signalled = *bell == token && now < until;
    if (wait->interrupted || wait->check_at == FL_FOREVER ||
        (!was_signalled && now < wait->check_at))
        return;
    PyEval_RestoreThread(wait->thread);
    wait->interrupted = !run_signal_handlers(wait);
    wait->thread = PyEval_SaveThread();
    wait->check_at = fl_deadline_after(SIGNAL_CHECK_PERIOD);
    /* To go on, even to withdraw, would change the parent's ticket. */
    if (handle_is_inherited(wait->handle))
        longjmp(wait->way_out, 1);
    if (wait->interrupted)
        fairlock_cancel(wait->handle->lock);
}

static int wait_in_library(struct wait *wait, uint64_t deadline)
{
    if (setjmp(wait->way_out))
        return EBADF;
    fl_handle_set_sleeper(wait->handle->lock, &(struct fl_sleeper){sleep_without_gil, wait});
    return acquire_until(wait->core, wait->handle, deadline);
}

static bool take_turn(struct core *core, uint64_t deadline, bool may_retry)
{
    struct wait wait = {.core = core, .handle = obtain_handle(core)};
    if (!wait.handle)
        return false;
    wait.forks = wait.handle->forks;
    /* A file may be on a slow disk. Otherwise we keep the GIL unless we sleep, since to get it back
     * can take milliseconds. */
    if (core->options.flags & FAIRLOCK_FILE)
        wait.thread = PyEval_SaveThread();
    int result = wait_in_library(&wait, deadline);
    if (wait.thread)
        PyEval_RestoreThread(wait.thread);
    if (wait.interrupted) {
        handle_close(wait.handle);
        return false;
    }
    if (result == 0 || result == EOWNERDEAD) {
        begin_hold(core, wait.handle, CALLING_THREAD, result);
        /* A KeyboardInterrupt that is due must come now, not once we have returned with the lock.
         */
        if (!wait.thread || run_signal_handlers(&wait))
            return true;
        end_hold(core, CALLING_THREAD, false);
        return false;
    }
    if (result == ENOENT && may_retry) {
        /* The file's folder has gone since the handle was opened. */
        handle_close(wait.handle);
        idle_close(core);
        return take_turn(core, deadline, false);
    }
    return fail_acquire(core, wait.handle, result, fairlock_last_error());
}

bool acquire_blocking(struct core *core, double seconds)
{
    struct handle *held = *find_hold(core, CALLING_THREAD);
    if (held)
        held->depth++;
    return held || take_turn(core, deadline_after_seconds(seconds), true);
}
