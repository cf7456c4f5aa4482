#include "client/cli/run/supervise.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/cli/run/descendants.h"
#include "client/cli/run/signals.h"

/* One that ends sooner is spared the cost of the second keeper. */
#define SHORT_COMMAND (5 * FL_MILLISECOND)
#define TIME_TO_TIDY_UP (2 * FL_SECOND)
#define STRAGGLER_CHECK (20 * FL_MILLISECOND)

/* Above the descriptors that shell scripts pick for themselves. */
enum {
    FIRST_INHERITED = 40
};

static int inheritable_copy(int fd)
{
    int copy = fcntl(fd, F_DUPFD, FIRST_INHERITED);
    return copy >= 0 ? copy : fcntl(fd, F_DUPFD, STDERR_FILENO + 1);
}

static void restore_signal_actions(const struct turn *turn)
{
    for (int number = 1; number <= SIGSYS; number++) {
        if (sigismember(&turn->caught, number))
            signal(number, SIG_DFL);
    }
}

/* Not posix_spawn: the command's PID must be in the slot before it can look for it there, and
 * only execvp runs a script that has no #! line, as flock(1) does. */
static void start(struct job *job, const struct run_request *request, const struct turn *turn)
{
    static volatile int exec_error;
    /* NOLINTBEGIN(clang-analyzer-*vfork,clang-analyzer-unix.Vfork): sharing memory is the point */
    pid_t pid = vfork();
    if (pid == 0) {
        turn->lock->member.slot->command_pid = (uint32_t)getpid();
        sigprocmask(SIG_SETMASK, &turn->original_mask, NULL);
        execvp(request->command[0], request->command);
        exec_error = errno;
        _exit(EXIT_FAILURE);
    }
    /* NOLINTEND(clang-analyzer-*vfork,clang-analyzer-unix.Vfork) */
    job->pid = pid;
    job->start_error = pid < 0 ? errno : exec_error;
}

static void collect_children(struct job *job)
{
    int status;
    for (pid_t pid; (pid = waitpid(-1, &status, WNOHANG)) > 0;) {
        for (int i = 0; i < KEEPERS; i++) {
            if (pid == job->keepers[i].pid)
                job->keepers[i].pid = 0;
        }
        if (pid == job->pid) {
            job->ended = true;
            job->wait_status = status;
        }
    }
}

static void relay(struct job *job, const siginfo_t *received)
{
    job->keyboard_interrupt |= is_keyboard_interrupt(received);
    bool went_to_group = keeper_also_received(&job->keepers[KEEPER_IN_GROUP], received->si_signo) ||
                         is_keyboard_interrupt(received);
    if (!job->ended && (!went_to_group || getpgid(job->pid) != getpgrp()))
        kill(job->pid, received->si_signo);
}

static void await_event(struct job *job, const sigset_t *events, uint64_t until)
{
    siginfo_t received;
    struct timespec patience = fl_timespec(fl_elapsed(fl_local_now(), until));
    int number = sigtimedwait(events, &received, until == FL_FOREVER ? NULL : &patience);
    if (number == SIGCHLD)
        collect_children(job);
    else if (number > 0)
        relay(job, &received);
}

static void await_end(struct job *job, const sigset_t *events, uint64_t until)
{
    while (!job->ended && fl_local_now() < until)
        await_event(job, events, until);
    if (!job->ended)
        collect_children(job);
}

static size_t signal_all(const struct job *job, int number)
{
    size_t count = descendants_signal(number, job->keepers);
    /* Without /proc we know only the command itself. */
    if (count == 0 && !job->ended)
        kill(job->pid, number);
    return count + !job->ended;
}

/* A shell that is ended leaves its current child running, and that would be unprotected. */
static void end_overstayer(struct job *job, const sigset_t *events)
{
    uint64_t force_at = fl_deadline_after(TIME_TO_TIDY_UP);
    job->overstayed = true;
    signal_all(job, SIGTERM);
    signal_all(job, SIGCONT);
    while (signal_all(job, fl_local_now() < force_at ? 0 : SIGKILL) > 0)
        await_event(job, events, fl_deadline_after(STRAGGLER_CHECK));
}

struct job supervise(const struct run_request *request, const struct turn *turn)
{
    struct job job = {0};
    struct inherited descriptors = {inheritable_copy(turn->lock->member.segment.fd),
                                    inheritable_copy(turn->lock->member.directory)};
    if (descriptors.liveness < 0 || descriptors.presence < 0) {
        job.start_error = errno;
        return job;
    }
    sigset_t events = relayed_signals();
    sigaddset(&events, SIGCHLD);
    sigprocmask(SIG_BLOCK, &events, NULL);
    signal(SIGCHLD, SIG_DFL); /* if it were ignored, the exit status would be lost */
    restore_signal_actions(turn);
    if (request->max_hold_ns != FL_FOREVER)
        descendants_adopt();
    uint64_t limit = fl_deadline_after(request->max_hold_ns);

    start(&job, request, turn);
    if (job.pid < 0)
        return job;
    /* The other end of a pipe should see it close when the command closes it. */
    close(STDIN_FILENO);
    close(STDOUT_FILENO);
    if (!job.start_error)
        job.keepers[KEEPER_IN_GROUP] = keeper_start(KEEPER_IN_GROUP, job.pid, descriptors);
    /* Ctrl-Z now stops us along with the command, so that the shell sees the job stop. */
    sigset_t mask;
    sigorset(&mask, &turn->original_mask, &events);
    sigprocmask(SIG_SETMASK, &mask, NULL);

    await_end(&job, &events, fl_min(limit, fl_deadline_after(SHORT_COMMAND)));
    if (!job.ended)
        job.keepers[KEEPER_APART] = keeper_start(KEEPER_APART, job.pid, descriptors);
    await_end(&job, &events, limit);
    if (!job.ended)
        end_overstayer(&job, &events);
    return job;
}
