#include "client/cli/run/witness.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/cli/signals.h"
#include "shm/os/ancestry.h"
#include "shm/os/descriptor.h"

enum {
    ANSWER_TIMEOUT_MS = 1000
};

void take_own_name(const char *name)
{
    prctl(PR_SET_NAME, name);
    /* The arguments lie end to end from the program's name on, and /proc knows how far. */
    char arguments[4096];
    int fd = open(FL_PROC_SELF "/cmdline", O_RDONLY | O_CLOEXEC);
    size_t size = 0;
    for (ssize_t got; (got = read(fd, arguments, sizeof arguments)) > 0;)
        size += (size_t)got;
    fl_close(&fd);
    if (size > strlen(name))
        strncpy(program_invocation_name, name, size);
}

static void answer(int channel, unsigned char number, uint64_t *remembered_until)
{
    if (fl_local_now() > *remembered_until && !take_signal(number, SIGNAL_SPREAD))
        number = 0;
    *remembered_until = 0;
    send(channel, &number, 1, MSG_NOSIGNAL);
}

/* Signals are taken as they come, so that one sent to us alone is soon forgotten. */
static void answer_questions(int channel)
{
    sigset_t all;
    sigfillset(&all);
    uint64_t remembered_until[NSIG] = {0};
    struct pollfd sources[] = {{.fd = signalfd(-1, &all, 0), .events = POLLIN},
                               {.fd = channel, .events = POLLIN}};
    for (;;) {
        struct signalfd_siginfo taken;
        unsigned char number;
        poll(sources, 2, -1);
        if (sources[0].revents && read(sources[0].fd, &taken, sizeof taken) > 0)
            remembered_until[taken.ssi_signo] = fl_deadline_after(SIGNAL_MEMORY);
        else if (read(channel, &number, 1) == 1)
            answer(channel, number, &remembered_until[number]);
        else
            return;
    }
}

__attribute__((noreturn)) static void be_witness(int channel, int wrappers_end)
{
    /* If we were stopped, we would keep the wrapper's descriptors after it. */
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    close(wrappers_end);
    close(STDERR_FILENO);
    take_own_name(FL_WITNESS_NAME);
    answer_questions(channel);
    _exit(0);
}

struct witness witness_start(void)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return (struct witness){-1, -1};
    struct witness witness = {.channel = fl_above_stdio(ends[0])};
    int far_end = fl_above_stdio(ends[1]);
    witness.pid = fork();
    if (witness.pid == 0)
        be_witness(far_end, witness.channel);
    fl_close(&far_end);
    return witness;
}

void witness_dismiss(struct witness *witness)
{
    if (witness->pid > 0 && kill(witness->pid, SIGKILL) == 0)
        waitpid(witness->pid, NULL, 0);
    fl_close(&witness->channel);
}

bool witness_also_received(const struct witness *witness, int signal_number)
{
    unsigned char number = (unsigned char)signal_number;
    struct pollfd answer = {.fd = witness->channel, .events = POLLIN};
    return witness->pid > 0 && send(witness->channel, &number, 1, MSG_NOSIGNAL) == 1 &&
           poll(&answer, 1, ANSWER_TIMEOUT_MS) == 1 && read(witness->channel, &number, 1) == 1 &&
           number == signal_number;
}
