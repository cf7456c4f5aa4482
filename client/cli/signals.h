/* The signals that `run` and `flock` stand between, and how they end because of one. */
#ifndef FAIRLOCK_CLIENT_CLI_SIGNALS_H
#define FAIRLOCK_CLIENT_CLI_SIGNALS_H

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>

/* Those that people send to end or prod a job. */
sigset_t relayed_signals(void);

/* Returns those that it caught: one that we were told to ignore, as by nohup, stays ignored. */
sigset_t catch_signals(const sigset_t *wanted, void (*handler)(int, siginfo_t *, void *));
void restore_signals(const sigset_t *caught);

/* What signals have asked of a `run` that is waiting; and the handler that fills it in. */
extern volatile struct interruption {
    sig_atomic_t ending_signal;
    sig_atomic_t from_keyboard;
    sig_atomic_t to_suspend;
} asked;
void note_interruption(int number, siginfo_t *details, void *context);

/* Returns 128 + `number`. After Ctrl-C it dies of the signal instead, since only that makes a
 * shell leave the loop or script that we are part of. */
int end_by_signal(int number, bool from_keyboard);

static inline bool is_keyboard_interrupt(const siginfo_t *signal)
{
    return signal->si_signo == SIGINT && signal->si_code == SI_KERNEL;
}

/* Takes that blocked signal, if it comes within the time. */
bool take_signal(int number, uint64_t patience_ns);

/* Lets a blocked signal take its default action on us, then blocks it again. */
void suffer_signal(int number);

#endif
