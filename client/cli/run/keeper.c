#include "client/cli/run/keeper.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/cli/run/hold.h"
#include "client/cli/run/remaining.h"
#include "shm/os/ancestry.h"

#define TIME_TO_TIDY_UP (2 * FL_SECOND)
/* Those that a signal to the group is about to end should not outlast the wrapper. */
#define TIME_BEFORE_LINGERING (200 * FL_MILLISECOND)
/* Nothing tells us when a grandchild ends or calls setsid, so we look, less and less often. */
#define FIRST_PAUSE FL_MILLISECOND
#define LONGEST_PAUSE (200 * FL_MILLISECOND)

enum {
    SHELLS_SIGNAL_BASE = 128
};

struct keeper {
    struct job *job;
    bool is_wrapper;
    bool wrapper_died;
    struct descendants descendants;
    uint64_t force_at; /* of an overstayer */
};

/* Not posix_spawn: the command's PID must be in the slot before it can look for it there, and
 * only execvp runs a script that has no #! line, as flock(1) does. */
static void start_command(struct job *job)
{
    /* NOLINTBEGIN(clang-analyzer-*vfork,clang-analyzer-unix.Vfork): sharing memory is the point */
    pid_t pid = vfork();
    if (pid == 0) {
        /* Fails if the keeper has just been killed, and the wrapper has given up on us. */
        if (!atomic_compare_exchange_strong(&job->command, &(pid_t){0}, getpid()))
            _exit(EXIT_FAILURE);
        hold_publish(job, &(struct fl_job){0});
        job->start_error = hold_protect_command(job);
        if (!job->start_error) {
            sigprocmask(SIG_SETMASK, &job->turn.original_mask, NULL);
            job->start_error = command_execute(&job->request->command);
        }
        _exit(EXIT_FAILURE);
    }
    /* NOLINTEND(clang-analyzer-*vfork,clang-analyzer-unix.Vfork) */
    if (pid < 0) {
        job->start_error = errno;
        job->ended = true;
    } else {
        job->command = pid;
    }
}

static void enter_stage(const struct keeper *keeper, enum stage stage)
{
    keeper->job->stage = stage;
    if (getppid() == keeper->job->wrapper)
        kill(keeper->job->wrapper, SIGCHLD);
}

/* Each is reaped only once its end is noted, in case we are killed in between. */
static void collect_children(struct job *job)
{
    for (;;) {
        siginfo_t child = {0};
        if (waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT) != 0 || child.si_pid == 0)
            return;
        if (child.si_pid == job->command && !job->ended) {
            /* As waitpid would give it. */
            job->wait_status = child.si_code == CLD_EXITED ? child.si_status << 8 : child.si_status;
            job->ended = true;
        }
        if (child.si_pid == job->witness.pid)
            job->witness.pid = 0;
        waitpid(child.si_pid, NULL, 0);
    }
}

static void list_descendants(struct keeper *keeper)
{
    const struct job *job = keeper->job;
    struct family without_strangers = {.session = job->family.session};
    descendants_list(keeper->is_wrapper ? &job->family : &without_strangers, job->command,
                     job->witness.pid, &keeper->descendants);
}

static void pass_on_signals(struct keeper *keeper)
{
    struct job *job = keeper->job;
    uint32_t numbers = atomic_exchange(&job->to_pass_on, 0);
    uint32_t to_group = atomic_exchange(&job->went_to_group, 0);
    if (to_group && !job->ended && getpgid(job->command) != job->group)
        numbers |= to_group;
    if (numbers && job->ended)
        list_descendants(keeper);
    for (; numbers; numbers &= numbers - 1) {
        if (job->ended)
            descendants_signal(&keeper->descendants, __builtin_ctz(numbers), false);
        else
            kill(job->command, __builtin_ctz(numbers));
    }
}

static void take_for_command(struct job *job, int number)
{
    job->to_pass_on |= 1U << number;
    if (job_is_ended_by(job, number))
        job->ended_from_outside = true;
}

/* As from `kill $PPID`. If the wrapper had it too, that has dealt with it. */
static void take_stray_signal(struct job *job, int number)
{
    fl_nap(SIGNAL_SPREAD);
    if (fl_elapsed(job->received_ns[number], fl_local_now()) > SIGNAL_MEMORY)
        take_for_command(job, number);
}

static void await_event(struct keeper *keeper, uint64_t until)
{
    struct job *job = keeper->job;
    siginfo_t received;
    hold_stay_awake(job);
    int number = await_signal(fl_min(until, hold_next_look(job)), &received);
    if (number && number != SIGCHLD && keeper->is_wrapper)
        job_note_signal(job, &received);
    else if (number && number != SIGCHLD)
        take_stray_signal(job, number);
    collect_children(job);
    pass_on_signals(keeper);
    if (!keeper->is_wrapper && job->stage < STAGE_LINGERING && getppid() != job->wrapper)
        keeper->wrapper_died = true;
}

/* How a shell, or timeout(1), says that its own child was ended. A broken pipe is routine. */
static bool tells_of_a_signal(int exit_status)
{
    int number = exit_status - SHELLS_SIGNAL_BASE;
    return exit_status == STATUS_OVERSTAYED ||
           (number > 0 && number <= SIGSYS && number != SIGPIPE);
}

static bool is_time_up(struct job *job)
{
    job->lost |= hold_is_ending(job);
    return job->lost || fl_local_now() >= job->limit;
}

static bool was_cut_short(const struct keeper *keeper)
{
    const struct job *job = keeper->job;
    return job->ended_from_outside || job->overstayed || job->lost || keeper->wrapper_died ||
           WIFSIGNALED(job->wait_status) || tells_of_a_signal(WEXITSTATUS(job->wait_status));
}

/* A command may trap a signal to the group, and exit, before the wrapper has seen that signal. */
static void ask_about_signals(struct keeper *keeper)
{
    if (keeper->is_wrapper) {
        job_note_pending_signals(keeper->job);
        return;
    }
    enter_stage(keeper, STAGE_ASKING);
    while (!keeper->job->answered && !keeper->wrapper_died && !is_time_up(keeper->job) &&
           has_children())
        await_event(keeper, keeper->job->limit);
}

static size_t signal_all(const struct keeper *keeper, int number)
{
    if (!keeper->descendants.unlisted)
        return descendants_signal(&keeper->descendants, number, true);
    return !keeper->job->ended && kill(keeper->job->command, number) == 0;
}

/* Returns how many processes that we may signal have yet to end. */
static size_t enforce_limit(struct keeper *keeper, uint64_t now)
{
    struct job *job = keeper->job;
    /* A stopped job must not be woken once another may have the lock. */
    if (hold_is_over(job))
        keeper->force_at = now;
    if (!keeper->force_at) {
        job->overstayed = !job->lost;
        keeper->force_at = now + TIME_TO_TIDY_UP;
        signal_all(keeper, SIGTERM);
        signal_all(keeper, SIGCONT);
    }
    return signal_all(keeper, now < keeper->force_at ? 0 : SIGKILL);
}

/* Waits for all that the lock must stay for, and shows in the slot who they are. */
static void await_remaining(struct keeper *keeper)
{
    struct job *job = keeper->job;
    uint64_t linger_at = FL_FOREVER;
    for (uint64_t pause = FIRST_PAUSE;; pause = fl_min(2 * pause, LONGEST_PAUSE)) {
        uint64_t now = fl_local_now();
        list_descendants(keeper);
        size_t dying = is_time_up(job) ? enforce_limit(keeper, now) : 0;
        bool cut_short = was_cut_short(keeper);
        struct fl_job shown = {0};
        if (job->ended)
            shown.lingers = cut_short ? FL_CUT_SHORT : FL_FOR_BORROWERS;
        find_remaining(job->turn.lock, &keeper->descendants, cut_short, &shown);
        bool at_work = cut_short && (shown.remaining_count || keeper->descendants.unlisted ||
                                     keeper->descendants.in_flux);
        if (job->ended && !dying && !at_work && hold_is_unlent(job))
            return;
        hold_publish(job, &shown);
        if (dying || !(job->ended || keeper->force_at))
            linger_at = FL_FOREVER;
        else
            linger_at = fl_min(linger_at, now + TIME_BEFORE_LINGERING);
        if (now >= linger_at && job->stage < STAGE_LINGERING)
            enter_stage(keeper, STAGE_LINGERING);
        await_event(keeper, now + pause);
    }
}

static void see_through(struct keeper *keeper)
{
    struct job *job = keeper->job;
    await_event(keeper, 0);
    while (!job->ended && !keeper->wrapper_died && !is_time_up(job))
        await_event(keeper, job->limit);
    job->lost |= hold_is_over(job);
    bool left_some = has_children();
    if (job->ended && left_some && !was_cut_short(keeper))
        ask_about_signals(keeper);
    if (!job->ended || (left_some && was_cut_short(keeper)) || !hold_is_unlent(job))
        await_remaining(keeper);
    free(keeper->descendants.items);
    hold_end(job, keeper->wrapper_died);
    enter_stage(keeper, STAGE_OVER);
}

void keeper_main(struct job *job)
{
    prctl(PR_SET_PDEATHSIG, SIGCONT); /* see resume_if_stopped, in wrapper.c */
    job->keeper = getpid();
    family_begin_anew();
    hold_stay_awake(job);
    job->ended = job->lost = hold_is_ending(job);
    if (!job->lost)
        start_command(job);
    setsid();
    /* These went to the group that we have just left, perhaps before the command was in it. */
    for (siginfo_t received; await_signal(0, &received);) {
        if (received.si_signo != SIGCHLD)
            take_for_command(job, received.si_signo);
    }
    /* The other end of a pipe should see it close when the job closes it. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        close(fd);
    take_own_name(FL_KEEPER_NAME);
    see_through(&(struct keeper){.job = job});
    _exit(0);
}

void keeper_stand_in(struct job *job)
{
    if (job->stage >= STAGE_RELEASING) {
        hold_forsake(job);
        return;
    }
    hold_stay_awake(job);
    job->keeper = job->wrapper;
    if (atomic_compare_exchange_strong(&job->command, &(pid_t){0}, -1)) {
        job->start_error = job->start_error ? job->start_error : ECANCELED;
        job->ended = true;
    } else {
        hold_publish(job, &(struct fl_job){0});
    }
    see_through(&(struct keeper){.job = job, .is_wrapper = true});
}
