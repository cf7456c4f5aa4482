#include "client/cli/run/wrapper.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/cli/run/hold.h"
#include "client/cli/run/keeper.h"
#include "client/cli/signals.h"
#include "proto/memory/memory.h"
#include "shm/os/procfs.h"

static struct job *new_job(const struct run_request *request, const struct turn *turn)
{
    struct job *job =
        mmap(NULL, sizeof *job, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    job = must(job == MAP_FAILED ? NULL : job);
    *job = (struct job){.request = request,
                        .turn = *turn,
                        .wrapper = getpid(),
                        .group = getpgrp(),
                        .family = family_begin(turn->agent.pid),
                        .limit = fl_deadline_after(request->max_hold_ns)};
    return job;
}

/* Returns the keeper's PID, or -1. */
static pid_t start_helpers(struct job *job)
{
    sigset_t mask;
    sigfillset(&mask);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    signal(SIGCHLD, SIG_DFL); /* if it were ignored, the exit status would be lost */
    restore_signals(&job->turn.caught);
    pid_t keeper = fl_handle_fork();
    if (keeper == 0)
        keeper_main(job);
    if (keeper < 0)
        job->start_error = errno;
    hold_leave_to_keeper(job);
    /* The other end of a pipe should see it close when the command closes it. */
    close(STDIN_FILENO);
    close(STDOUT_FILENO);
    job->witness = witness_start();
    /* Ctrl-Z now stops us along with the command, so that the shell sees the job stop. */
    sigset_t events = relayed_signals();
    sigaddset(&events, SIGCHLD);
    sigorset(&mask, &job->turn.original_mask, &events);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    return keeper;
}

/* A stop for our process group can reach the keeper just as it leaves, and the SIGCONT that follows
 * then misses it. Stopped, it could never end the turn. */
static void resume_if_stopped(pid_t keeper)
{
    siginfo_t child = {0};
    if (waitid(P_PID, (id_t)keeper, &child, WSTOPPED | WNOHANG) == 0 && child.si_pid)
        kill(keeper, SIGCONT);
}

static void await_end(pid_t keeper)
{
    for (int status; waitpid(keeper, &status, WUNTRACED) > 0 && WIFSTOPPED(status);)
        kill(keeper, SIGCONT);
}

/* True once the keeper has been reaped. The command is left for keeper_stand_in to reap. */
static bool collect_children(struct job *job, pid_t keeper)
{
    for (;;) {
        siginfo_t child = {0};
        if (waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT) != 0 || child.si_pid == 0)
            return false;
        /* If the command is our child, the keeper is dying. */
        pid_t pid = child.si_pid == job->command ? keeper : child.si_pid;
        waitpid(pid, NULL, 0);
        if (pid == job->witness.pid)
            job->witness.pid = 0;
        if (pid == keeper)
            return true;
    }
}

/* False if the keeper has gone. */
static bool relay_signals(struct job *job, pid_t keeper)
{
    while (job->stage != STAGE_LINGERING && job->stage < STAGE_KEEPING) {
        siginfo_t received;
        int number = await_signal(hold_next_look(job), &received);
        /* We then do its work. */
        if (hold_is_ending(job) && fl_is_stopped_state(fl_process_state((uint32_t)keeper)))
            kill(keeper, SIGKILL);
        resume_if_stopped(keeper);
        if (number == SIGCHLD && collect_children(job, keeper))
            return false;
        if (number && number != SIGCHLD)
            job_note_signal(job, &received);
        if (job->stage == STAGE_ASKING) {
            job_note_pending_signals(job);
            job->answered = true;
        }
        if (job->stage < STAGE_RELEASING)
            kill(keeper, SIGCHLD);
    }
    return true;
}

const struct job *wrap_job(const struct run_request *request, const struct turn *turn)
{
    struct job *job = new_job(request, turn);
    pid_t keeper = start_helpers(job);
    bool keeper_lives = keeper > 0 && relay_signals(job, keeper);
    if (!keeper_lives && job->stage != STAGE_OVER)
        keeper_stand_in(job);
    /* Ctrl-C may have ended the job before we had first looked. */
    job_note_pending_signals(job);
    witness_dismiss(&job->witness);
    if (keeper_lives && job->stage == STAGE_OVER)
        await_end(keeper);
    free(job->family.strangers.items);
    return job;
}
