#include "client/cli/run/queueing.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "client/cli/lock_options.h"
#include "client/cli/run/nesting.h"
#include "client/cli/run/notice.h"
#include "client/cli/signals.h"
#include "client/cli/waiting.h"
#include "proto/text/terminal.h"
#include "proto/text/text.h"
#include "shm/os/clock.h"
#include "shm/os/failure.h"
#include "shm/queue/damage.h"
#include "shm/queue/job.h"
#include "shm/queue/loans.h"

/* A shell is between two commands for a moment, and then seems to wait only for us. */
#define NESTING_RECHECK (30 * FL_MILLISECOND)
#define NESTING_PERIOD (200 * FL_MILLISECOND)
/* What remains of a job may be stuck on us in ways that we cannot see, such as a full pipe. */
#define PATIENCE_WITH_REMAINS (3 * FL_SECOND)
/* And a job that still runs may be. Then we can only say so. */
#define TIME_BEFORE_HINT (10 * FL_SECOND)

enum {
    HOPELESS_LOOKS = 3
};

struct waiting {
    struct notice notice;
    bool gives_notice;
    struct nesting nesting;
    unsigned hopeless_looks; /* in a row */
    uint64_t looks;
    uint64_t cut_short_ns; /* when we first saw that, or 0 */
    bool hinted;
};

/* The handler runs only while this handle is open or NULL: its signals are blocked at other times.
 */
static fairlock *_Atomic waiting_handle;

static void leave_queue(int number, siginfo_t *details, void *context)
{
    note_interruption(number, details, context);
    fairlock_cancel(waiting_handle);
}

static bool leaves_no_room(const struct nesting *nesting, uint32_t permits_held)
{
    return permits_held + nesting->most_wanted > fl_handle_segment(waiting_handle)->permits;
}

static bool is_hopeless(const struct waiting *waiting)
{
    uint32_t stuck = waiting->nesting.awaiting_us;
    if (waiting->cut_short_ns && fl_local_now() - waiting->cut_short_ns > PATIENCE_WITH_REMAINS)
        stuck = stuck > waiting->nesting.cut_short ? stuck : waiting->nesting.cut_short;
    return leaves_no_room(&waiting->nesting, stuck);
}

static void hint_once(struct waiting *waiting)
{
    if (waiting->hinted || !leaves_no_room(&waiting->nesting, waiting->nesting.holds) ||
        fl_local_now() - waiting->notice.began_ns < TIME_BEFORE_HINT)
        return;
    waiting->hinted = true;
    live_line_clear();
    say_if_possible("fairlock: %.*s: still waiting for pid %u, whose job this command is part of\n",
                    utf8_fit(printable(waiting->notice.request->name).text, FL_MAX_NAME),
                    printable(waiting->notice.request->name).text, waiting->nesting.holder_pid);
}

static uint64_t watch_ancestors(struct waiting *waiting)
{
    waiting->nesting = find_nesting(waiting_handle);
    if (waiting->nesting.cut_short && !waiting->cut_short_ns)
        waiting->cut_short_ns = fl_local_now();
    hint_once(waiting);
    bool hopeless = is_hopeless(waiting);
    waiting->hopeless_looks = hopeless ? waiting->hopeless_looks + 1 : 0;
    if (waiting->hopeless_looks == HOPELESS_LOOKS)
        fairlock_cancel(waiting_handle);
    return hopeless || waiting->looks++ == 0 ? NESTING_RECHECK : NESTING_PERIOD;
}

static uint64_t tick(void *context)
{
    struct waiting *waiting = context;
    uint64_t pause = waiting->nesting.is_nested ? watch_ancestors(waiting) : FL_FOREVER;
    return waiting->gives_notice ? fl_min(pause, notice_tick(&waiting->notice)) : pause;
}

/* All that can be in the way is a writer, and that is waiting for the job that we are part of. */
static int share_with_ancestor(struct turn *turn, const struct nesting *nesting)
{
    const struct fl_segment *segment = fl_handle_segment(turn->lock);
    int result = fairlock_try_acquire_shared(turn->lock);
    turn->borrowed = result == EBUSY && fl_loan_take(segment, nesting->holder_id, nesting->lender);
    if (!turn->borrowed)
        return result;
    return fl_damage_concerns(segment, fairlock_id(turn->lock)) ? EOWNERDEAD : 0;
}

static int acquire(struct waiting *waiting, struct turn *turn, uint64_t deadline)
{
    const struct run_request *request = waiting->notice.request;
    /* A try never waits, so it is simply busy, as it is with flock(1). */
    if (request->timeout_ns || request->shared)
        waiting->nesting = find_nesting(turn->lock);
    int result = request->shared && waiting->nesting.lender
                     ? share_with_ancestor(turn, &waiting->nesting)
                     : EBUSY;
    if (result != EBUSY)
        return result;
    bool has_ticks = waiting->nesting.is_nested || waiting->gives_notice;
    result =
        acquire_with_ticks(turn->lock, request->shared, deadline, has_ticks ? tick : NULL, waiting);
    bool refused = result == ECANCELED || (result == ETIMEDOUT && is_hopeless(waiting));
    if (refused && request->timeout_ns)
        return fl_fail(EDEADLK,
                       "this command runs under the same lock, held by its ancestor pid %u, "
                       "so it %s wait for ever",
                       waiting->nesting.holder_pid, waiting->cut_short_ns ? "might" : "would");
    return result;
}

/* A released remover that is stopped keeps us out as a holder would, so the same things end the
 * wait. */
static fairlock *open_in_time(const struct run_request *request, const struct turn *turn,
                              uint64_t deadline)
{
    waiting_handle = NULL;
    for (;;) {
        fairlock *lock = open_lock(request->name, request->options);
        int error = lock ? fairlock_select(lock, request->keys, request->key_count) : 0;
        if (error)
            fail_on_lock(request->name, error);
        if (lock)
            return lock;
        sigset_t blocked;
        sigprocmask(SIG_SETMASK, &turn->original_mask, &blocked);
        sigprocmask(SIG_SETMASK, &blocked, NULL);
        if (asked.ending_signal)
            exit(end_by_signal(asked.ending_signal, asked.from_keyboard));
        if (fl_local_now() >= deadline)
            exit(request->conflict_status);
        if (asked.to_suspend)
            suffer_signal(SIGTSTP);
        asked.to_suspend = 0;
    }
}

struct turn queue_for_turn(const struct run_request *request)
{
    struct turn turn = {.turn_log = turn_log_begin(request->shared)};
    struct notice notice = {.request = request, .began_ns = fl_local_now()};
    uint64_t deadline = fl_deadline_after(request->timeout_ns);
    sigset_t signals = relayed_signals();
    sigaddset(&signals, SIGTSTP);
    sigprocmask(SIG_BLOCK, &signals, &turn.original_mask);
    turn.caught = catch_signals(&signals, leave_queue);
    for (;;) {
        notice.lock = turn.lock = open_in_time(request, &turn, deadline);
        waiting_handle = turn.lock;
        struct waiting waiting = {.notice = notice,
                                  .gives_notice = request->verbose || isatty(STDERR_FILENO)};
        warn_of_ignored_settings(request->name, turn.lock, &request->options);
        sigprocmask(SIG_SETMASK, &turn.original_mask, NULL);
        int result = acquire(&waiting, &turn, deadline);
        sigprocmask(SIG_BLOCK, &signals, NULL);
        bool interrupted = asked.ending_signal || asked.to_suspend;
        notice_outcome(&notice, interrupted ? ECANCELED : result);
        turn.owner_died = result == EOWNERDEAD;
        if (!interrupted && (result == 0 || turn.owner_died)) {
            turn_log_enter(&turn.turn_log);
            return turn;
        }
        if (asked.ending_signal || !interrupted)
            turn_log_give_up(&turn.turn_log, turn.lock, interrupted ? ECANCELED : result,
                             !request->timeout_ns);
        fairlock_close(turn.lock);
        if (asked.ending_signal)
            exit(end_by_signal(asked.ending_signal, asked.from_keyboard));
        if (!interrupted && result == ETIMEDOUT)
            exit(request->conflict_status);
        if (!interrupted)
            fail_on_lock(request->name, result);
        asked.to_suspend = 0;
        suffer_signal(SIGTSTP);
    }
}
