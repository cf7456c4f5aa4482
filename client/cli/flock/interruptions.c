#include "client/cli/flock/interruptions.h"

#include <err.h>
#include <sysexits.h>
#include <time.h>

#include "client/cli/signals.h"
#include "shm/os/clock.h"

/* The timer repeats, since its signal may come just before the call that it is meant for. */
#define REPEAT FL_MILLISECOND
#define TIMER_SIGNAL SIGRTMAX

static sigset_t caught;
static sigset_t original_mask;
static struct sigaction original_timer_action;
static timer_t timer;
static bool has_timer;
static fairlock *_Atomic waiting_handle;
static volatile sig_atomic_t ending_signal;

void interrupt_at(uint64_t deadline)
{
    struct itimerspec times = {0};
    if (ending_signal || deadline != FL_FOREVER)
        times =
            (struct itimerspec){.it_value = fl_timespec(ending_signal ? 1 : fl_max(deadline, 1)),
                                .it_interval = fl_timespec(REPEAT)};
    if (has_timer)
        timer_settime(timer, TIMER_ABSTIME, &times, NULL);
}

static void on_signal(int number, siginfo_t *details, void *context)
{
    (void)details, (void)context;
    if (number == TIMER_SIGNAL)
        return;
    ending_signal = number;
    fairlock_cancel(waiting_handle);
    interrupt_at(0);
}

void interruptions_catch(bool has_timeout)
{
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = TIMER_SIGNAL};
    sigset_t signals = relayed_signals();
    sigset_t timer_alone;
    has_timer = timer_create(CLOCK_MONOTONIC, &event, &timer) == 0;
    if (!has_timer && has_timeout)
        err(EX_OSERR, "cannot set up timer");
    sigemptyset(&timer_alone);
    sigaddset(&timer_alone, TIMER_SIGNAL);
    sigaction(TIMER_SIGNAL, &(struct sigaction){.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO},
              &original_timer_action);
    sigprocmask(SIG_UNBLOCK, &timer_alone, &original_mask);
    caught = catch_signals(&signals, on_signal);
}

void interruptions_cancel(fairlock *queue)
{
    waiting_handle = queue;
    if (ending_signal)
        fairlock_cancel(queue);
}

int interruption(void)
{
    return ending_signal;
}

void interruptions_release(void)
{
    restore_signals(&caught);
    sigaction(TIMER_SIGNAL, &original_timer_action, NULL);
    sigprocmask(SIG_SETMASK, &original_mask, NULL);
}

void interruptions_obey(void)
{
    restore_signals(&caught);
    if (has_timer)
        timer_delete(timer);
    interruptions_release();
    if (ending_signal)
        suffer_signal(ending_signal);
}
