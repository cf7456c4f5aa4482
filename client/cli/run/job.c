#include "client/cli/run/job.h"

#include "client/cli/signals.h"
#include "shm/os/clock.h"

bool job_is_ended_by(const struct job *job, int number)
{
    return number != SIGUSR1 && number != SIGUSR2 && sigismember(&job->turn.caught, number);
}

void job_note_signal(struct job *job, const siginfo_t *received)
{
    int number = received->si_signo;
    job->received_ns[number] = fl_local_now();
    job->keyboard_interrupt |= is_keyboard_interrupt(received);
    if (job_is_ended_by(job, number))
        job->ended_from_outside = true;
    if (witness_also_received(&job->witness, number) || is_keyboard_interrupt(received)) {
        /* timeout(1) signals its child and then the group, so we get two to the command's one. */
        take_signal(number, FL_MILLISECOND);
        job->went_to_group |= 1U << number;
    } else {
        job->to_pass_on |= 1U << number;
    }
}

void job_note_pending_signals(struct job *job)
{
    sigset_t relayed = relayed_signals();
    for (siginfo_t received; sigtimedwait(&relayed, &received, &(struct timespec){0}) > 0;)
        job_note_signal(job, &received);
}

int await_signal(uint64_t until, siginfo_t *received)
{
    sigset_t events = relayed_signals();
    sigaddset(&events, SIGCHLD);
    sigaddset(&events, SIGCONT);
    struct timespec patience = fl_timespec(fl_elapsed(fl_local_now(), until));
    int number = sigtimedwait(&events, received, until == FL_FOREVER ? NULL : &patience);
    if (number == SIGCONT)
        number = received->si_signo = SIGCHLD;
    return number > 0 ? number : 0;
}
