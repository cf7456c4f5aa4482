#include "client/cli/signals.h"

#include <stddef.h>

#include "shm/os/clock.h"

sigset_t relayed_signals(void)
{
    static const int numbers[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        sigaddset(&set, numbers[i]);
    return set;
}

sigset_t catch_signals(const sigset_t *wanted, void (*handler)(int, siginfo_t *, void *))
{
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO};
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

void restore_signals(const sigset_t *caught)
{
    for (int number = 1; number <= SIGSYS; number++) {
        if (sigismember(caught, number))
            signal(number, SIG_DFL);
    }
}

void suffer_signal(int number)
{
    struct sigaction before;
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, number);
    sigaction(number, &(struct sigaction){.sa_handler = SIG_DFL}, &before);
    raise(number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    sigprocmask(SIG_BLOCK, &only, NULL);
    sigaction(number, &before, NULL);
}

volatile struct interruption asked;

void note_interruption(int number, siginfo_t *details, void *context)
{
    (void)context;
    if (number == SIGTSTP) {
        asked.to_suspend = 1;
    } else {
        asked.ending_signal = number;
        asked.from_keyboard = is_keyboard_interrupt(details);
    }
}

int end_by_signal(int number, bool from_keyboard)
{
    if (number == SIGINT && from_keyboard)
        suffer_signal(SIGINT);
    return 128 + number;
}

bool take_signal(int number, uint64_t patience_ns)
{
    sigset_t wanted;
    struct timespec patience = fl_timespec(patience_ns);
    sigemptyset(&wanted);
    sigaddset(&wanted, number);
    return sigtimedwait(&wanted, NULL, &patience) == number;
}
