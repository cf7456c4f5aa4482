#include "client/cli/run/keeper.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "shm/clock.h"
#include "shm/descriptor.h"

#define KEEPER_NAME "lock-keeper"
/* A service manager signals a unit's processes one after another. */
#define SIGNAL_SPREAD (20 * FL_MILLISECOND)
#define MEMORY (500 * FL_MILLISECOND)

enum {
    ANSWER_TIMEOUT_MS = 1000
};

/* Under the wrapper's name, `pkill fairlock` would look like a signal to the whole group. */
static void take_own_name(void)
{
    prctl(PR_SET_NAME, KEEPER_NAME);
    /* The arguments lie end to end from the program's name on, and /proc knows how far. */
    char *start = program_invocation_name;
    char arguments[4096];
    int fd = open("/proc/self/cmdline", O_RDONLY | O_CLOEXEC);
    size_t size = 0;
    for (ssize_t got; (got = read(fd, arguments, sizeof arguments)) > 0;)
        size += (size_t)got;
    fl_close(&fd);
    if (size > sizeof KEEPER_NAME)
        strncpy(start, KEEPER_NAME, size);
}

static void answer(int channel, unsigned char number, uint64_t *remembered_until)
{
    sigset_t wanted;
    struct timespec patience = fl_timespec(SIGNAL_SPREAD);
    sigemptyset(&wanted);
    sigaddset(&wanted, number);
    if (fl_local_now() > *remembered_until && sigtimedwait(&wanted, NULL, &patience) != number)
        number = 0;
    *remembered_until = 0;
    send(channel, &number, 1, MSG_NOSIGNAL);
}

/* Signals are taken as they come, so that one sent to us alone is soon forgotten. */
static void answer_questions(int channel, const sigset_t *all)
{
    uint64_t remembered_until[NSIG] = {0};
    struct pollfd sources[] = {{.fd = signalfd(-1, all, 0), .events = POLLIN},
                               {.fd = channel, .events = POLLIN}};
    for (;;) {
        struct signalfd_siginfo taken;
        unsigned char number;
        poll(sources, 2, -1);
        if (sources[0].revents && read(sources[0].fd, &taken, sizeof taken) > 0)
            remembered_until[taken.ssi_signo] = fl_deadline_after(MEMORY);
        else if (read(channel, &number, 1) == 1)
            answer(channel, number, &remembered_until[number]);
        else
            return;
    }
}

__attribute__((noreturn)) static void keep(int channel, int command, struct inherited descriptors)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    close(STDERR_FILENO);
    take_own_name();
    answer_questions(channel, &all);
    /* The wrapper is gone. */
    struct pollfd ended = {.fd = command, .events = POLLIN};
    if (command >= 0 && poll(&ended, 1, -1) == 1) {
        fl_range_lock(descriptors.presence, F_UNLCK, 0, 0);
        fl_range_lock(descriptors.liveness, F_UNLCK, 0, 0);
    }
    _exit(0);
}

struct keeper keeper_start(enum keeper_post post, pid_t command, struct inherited descriptors)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return (struct keeper){-1, -1};
    struct keeper keeper = {.channel = fl_above_stdio(ends[0])};
    int far_end = fl_above_stdio(ends[1]);
    /* Opened while the command is our unreaped child, so its PID cannot have been reused. */
    int command_handle = fl_above_stdio((int)syscall(SYS_pidfd_open, command, 0));
    keeper.pid = fork();
    if (keeper.pid == 0) {
        close(keeper.channel);
        if (post == KEEPER_APART)
            setsid();
        keep(far_end, command_handle, descriptors);
    }
    fl_close(&far_end);
    fl_close(&command_handle);
    return keeper;
}

bool keeper_also_received(const struct keeper *keeper, int signal_number)
{
    unsigned char number = (unsigned char)signal_number;
    struct pollfd answer = {.fd = keeper->channel, .events = POLLIN};
    return keeper->pid > 0 && send(keeper->channel, &number, 1, MSG_NOSIGNAL) == 1 &&
           poll(&answer, 1, ANSWER_TIMEOUT_MS) == 1 && read(keeper->channel, &number, 1) == 1 &&
           number == signal_number;
}

void keepers_dismiss(const struct keeper keepers[KEEPERS])
{
    for (int i = 0; i < KEEPERS; i++) {
        if (keepers[i].pid > 0)
            kill(keepers[i].pid, SIGKILL);
    }
}

void keepers_await(const struct keeper keepers[KEEPERS])
{
    for (int i = 0; i < KEEPERS; i++) {
        if (keepers[i].pid > 0)
            waitpid(keepers[i].pid, NULL, 0);
    }
}
