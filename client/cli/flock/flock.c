/* `fairlock flock`. The lock is the kernel's, exactly as under flock(1); the queue only decides who
 * asks the kernel next, and shows who holds. Whatever goes wrong with it, we go on without. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <sysexits.h>
#include <unistd.h>

#include "client/cli/commands.h"
#include "client/cli/flock/answering.h"
#include "client/cli/flock/holders.h"
#include "client/cli/flock/interruptions.h"
#include "client/cli/flock/request.h"
#include "client/cli/turn_log.h"
#include "client/cli/waiting.h"
#include "client/lib/internal.h"
#include "proto/text/text.h"
#include "shm/os/clock.h"
#include "shm/os/procfs.h"
#include "shm/queue/job.h"

#define TIME_TO_END_TOO (200 * FL_MILLISECOND)
#define TIME_BETWEEN_LOOKS (250 * FL_MILLISECOND)

struct attempt {
    struct flock_request request;
    struct turn_log turn_log;
    uint64_t deadline;
    fairlock *queue; /* or NULL */
    bool is_nested;
    uint64_t next_look_for_readers;
};

static bool reopen_for_writing(int fd)
{
    char path[48];
    snprintf(path, sizeof path, FL_PROC_SELF "/fd/%d", fd);
    int other = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY ? open(path, O_RDWR | O_NOCTTY) : -1;
    bool has_reopened = other >= 0 && dup2(other, fd) >= 0;
    fl_close(&other);
    return has_reopened;
}

static int await_kernel(void *context)
{
    const struct attempt *attempt = context;
    const struct flock_request *request = &attempt->request;
    int error = fl_file_take(&request->file, request->shared, false);
    if (fl_may_need_writing(error) && request->path && !request->shared &&
        reopen_for_writing(request->file.fd))
        error = fl_file_take(&request->file, request->shared, false);
    if (error != EWOULDBLOCK)
        return error;
    if (attempt->queue && fl_local_now() < attempt->deadline)
        answering_start(attempt->queue);
    interrupt_at(attempt->deadline);
    while ((error == EWOULDBLOCK || error == EINTR) && !interruption() &&
           fl_local_now() < attempt->deadline)
        error = fl_file_take(&request->file, request->shared, true);
    interrupt_at(FL_FOREVER);
    answering_stop();
    if (error != EWOULDBLOCK && error != EINTR)
        return error;
    return interruption() ? ECANCELED : ETIMEDOUT;
}

static bool is_nested(void *context)
{
    struct attempt *attempt = context;
    if (fl_local_now() >= attempt->next_look_for_readers) {
        attempt->is_nested = reader_may_await_us(fl_handle_segment(attempt->queue));
        attempt->next_look_for_readers = fl_deadline_after(TIME_BETWEEN_LOOKS);
    }
    return attempt->is_nested;
}

/* Another process may lock the description that we share, and then wait for us. */
static uint64_t watch_descriptor(void *context)
{
    const struct attempt *attempt = context;
    if (descriptor_holds(&attempt->request.file))
        fairlock_cancel(attempt->queue);
    return TIME_BETWEEN_LOOKS;
}

/* With no command, it is the script that will hold the lock. */
static const char *label_of(struct flock_request *request)
{
    char *label = request->command.label;
    if (request->command.words)
        return command_label(&request->command);
    fl_read_process_file((uint32_t)getppid(), "cmdline", label, FL_LABEL_SIZE - 1);
    for (char *next = label; next[0] || next[1]; next++) {
        if (!*next)
            *next = ' ';
    }
    return label;
}

static void join_queue(struct attempt *attempt)
{
    struct flock_request *request = &attempt->request;
    /* A holder that changes its mode, or asks again, would be waiting for itself. */
    if (!request->path && descriptor_holds(&request->file))
        return;
    struct fl_queued_file file = {.lock = request->file,
                                  .is_lent = true,
                                  .await = await_kernel,
                                  .is_nested = is_nested,
                                  .context = attempt};
    fairlock_options options = {
        .flags = FAIRLOCK_FILE, .name_space = request->name_space, .label = label_of(request)};
    fl_handle_queue_for(&file, &options, &attempt->queue);
    interruptions_cancel(attempt->queue);
}

static void leave_queue(struct attempt *attempt)
{
    interruptions_cancel(NULL);
    fairlock_close(attempt->queue);
    attempt->queue = NULL;
}

static int take_lock(struct attempt *attempt)
{
    const struct flock_request *request = &attempt->request;
    if (request->unlock)
        return fl_file_drop(&request->file);
    /* Before the queue's own descriptors can take that number. */
    if (fcntl(request->file.fd, F_GETFD) < 0)
        return errno;
    join_queue(attempt);
    int result = ECANCELED;
    uint64_t deadline = request->timeout_ns ? attempt->deadline : 0;
    if (attempt->queue)
        result = acquire_with_ticks(attempt->queue, request->shared, deadline,
                                    request->path ? NULL : watch_descriptor, attempt);
    if (result == EOWNERDEAD)
        setenv("FAIRLOCK_OWNER_DIED", "1", true);
    if (result == 0 || result == EOWNERDEAD)
        return 0;
    if (result == ETIMEDOUT || interruption())
        turn_log_give_up(&attempt->turn_log, attempt->queue, result, !request->timeout_ns);
    leave_queue(attempt);
    return result == ETIMEDOUT || interruption() ? result : await_kernel(attempt);
}

static int fail_to_lock(const struct flock_request *request, int error)
{
    interruptions_obey();
    if (error == ETIMEDOUT && request->verbose)
        warnx(request->timeout_ns ? "timeout while waiting to get lock" : "failed to get lock");
    if (error == ETIMEDOUT)
        return request->conflict_status;
    errno = error;
    if (request->path)
        warn("%s", printable(request->path).text);
    else
        warn("%d", request->file.fd);
    return error == ENOLCK || error == ENOMEM ? EX_OSERR : EX_DATAERR;
}

static int fail_to_execute(const struct flock_request *request, int error)
{
    errno = error;
    warn("failed to execute %s", printable(request->command.words[0]).text);
    return error == ENOMEM ? EX_OSERR : EX_UNAVAILABLE;
}

/* Returns the child's PID, or -1. If the child could not become the command, it sets `error`. */
static pid_t start_command(const struct flock_request *request, volatile int *error)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    signal(SIGCHLD, SIG_DFL); /* if it were ignored, the exit status would be lost */
    sigprocmask(SIG_SETMASK, &all, &before);
    /* NOLINTBEGIN(clang-analyzer-*vfork,clang-analyzer-unix.Vfork): only execvp runs any script */
    pid_t pid = vfork();
    if (pid == 0) {
        if (request->close_descriptor)
            close(request->file.fd);
        interruptions_release();
        *error = command_execute(&request->command);
        _exit(EX_UNAVAILABLE);
    }
    /* NOLINTEND(clang-analyzer-*vfork,clang-analyzer-unix.Vfork) */
    if (pid < 0)
        *error = errno;
    sigprocmask(SIG_SETMASK, &before, NULL);
    return pid;
}

/* As at a shutdown, when the signal that ends us goes to the command too. */
static bool ends_too(pid_t pid, int *status)
{
    uint64_t deadline = fl_deadline_after(TIME_TO_END_TOO);
    for (; fl_local_now() < deadline; fl_nap(FL_MILLISECOND)) {
        if (waitpid(pid, status, WNOHANG) == pid)
            return true;
    }
    return false;
}

static int run_command(struct attempt *attempt)
{
    const struct flock_request *request = &attempt->request;
    volatile int error = 0;
    int status = 0;
    pid_t pid = interruption() ? 0 : start_command(request, &error);
    if (attempt->queue && pid > 0)
        fl_job_publish(fl_handle_segment(attempt->queue), fairlock_id(attempt->queue),
                       &(struct fl_job){.command = (uint32_t)pid});
    bool has_ended = false;
    while (pid > 0 && !has_ended && !interruption())
        has_ended = waitpid(pid, &status, 0) == pid || errno != EINTR;
    /* If we are ended, the command keeps the lock, and we never learn what becomes of it. */
    bool is_unseen =
        interruption() && !has_ended && !(attempt->queue && pid > 0 && ends_too(pid, &status));
    attempt->turn_log.flags |= is_unseen ? FL_ENDING_HOLD_UNSEEN : 0;
    if (error)
        turn_log_end(&attempt->turn_log, attempt->queue, FL_FAILED, EX_UNAVAILABLE, 0);
    else if (is_unseen)
        turn_log_end(&attempt->turn_log, attempt->queue, FL_DIED, FL_NO_STATUS, interruption());
    else
        turn_log_end_by_status(&attempt->turn_log, attempt->queue, status);
    if (attempt->queue && !error && !interruption() && status == 0 && !request->shared)
        fairlock_mark_consistent(attempt->queue);
    if (attempt->queue)
        fairlock_release(attempt->queue);
    close(request->file.fd); /* now, so that the next need not wait while we tidy up */
    leave_queue(attempt);
    interruptions_obey();
    errno = error;
    if (pid < 0)
        err(EX_OSERR, "fork failed");
    if (error)
        return fail_to_execute(request, error);
    return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

/* flock(1) does not mind an output that is closed. */
static int finish(int status)
{
    if (fflush(stdout) == 0 || errno == EBADF || errno == EPIPE)
        return status;
    warn("write error");
    return EXIT_FAILURE;
}

int command_flock(int count, char **words)
{
    static struct attempt attempt;
    const struct flock_request *request = &attempt.request;
    flock_request_parse(&attempt.request, count, words);
    attempt.turn_log = turn_log_begin(request->shared);
    attempt.deadline = fl_deadline_after(request->timeout_ns);
    interruptions_catch(request->timeout_ns && request->timeout_ns != FL_FOREVER);
    int error = take_lock(&attempt);
    if (error)
        return fail_to_lock(request, error);
    turn_log_enter(&attempt.turn_log);
    if (request->verbose)
        printf("flock: getting lock took %.6f seconds\n",
               (double)(attempt.turn_log.entered_ns - attempt.turn_log.began_ns) / 1e9);
    if (request->verbose && request->command.words)
        printf("flock: executing %s\n", printable(request->command.words[0]).text);
    if (request->command.words && !request->no_fork)
        return finish(run_command(&attempt));
    attempt.turn_log.flags |= FL_ENDING_HOLD_UNSEEN;
    turn_log_end(&attempt.turn_log, attempt.queue, FL_OK, FL_NO_STATUS, 0);
    leave_queue(&attempt);
    interruptions_obey();
    if (!request->command.words)
        return finish(0);
    signal(SIGCHLD, SIG_DFL);
    return fail_to_execute(request, command_execute(&request->command));
}
