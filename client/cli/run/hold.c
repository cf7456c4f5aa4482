#include "client/cli/run/hold.h"

#include <errno.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <sysexits.h>
#include <unistd.h>

#include "client/cli/run/leasing.h"
#include "client/cli/run/tripwire.h"
#include "shm/os/descriptor.h"
#include "shm/os/procfs.h"
#include "shm/queue/loans.h"

/* Our timers stand still while the machine is suspended, and a lease does not. */
#define LEASE_CHECK_PERIOD (200 * FL_MILLISECOND)

enum {
    FIRST_INHERITED = 40 /* above the descriptors that shell scripts pick for themselves */
};

void hold_publish(const struct job *job, struct fl_job *shown)
{
    shown->command = (uint32_t)job->command;
    shown->keeper = (uint32_t)job->keeper;
    if (job->turn.lock) {
        fl_job_publish(fl_handle_segment(job->turn.lock), fairlock_id(job->turn.lock), shown);
    } else {
        job->turn.agent.lease->keeper = job->keeper;
        job->turn.agent.lease->command = job->command;
    }
}

static int tie_to_agent(const struct job *job)
{
    const struct agent *agent = &job->turn.agent;
    /* A group that the wrapper does not lead has whoever started it. And the command may make one
     * of its own, as timeout(1) does. */
    pid_t victims[TRIPWIRES] = {job->group == job->wrapper ? -job->group : getpid(), -getpid()};
    for (int i = 0; i < TRIPWIRES; i++) {
        if (!tripwire_arm(agent->tripwires[i], victims[i]) &&
            !fl_copy_for_exec(agent->tripwires[i], FIRST_INHERITED))
            return errno;
    }
    if (job->request->close_descriptors)
        return 0;
    return fl_copy_for_exec(agent->lifeline, FIRST_INHERITED) ? 0 : errno;
}

/* Should both wrapper and keeper be killed, the descriptors that the command inherits keep a local
 * lock. With -o it has none, so it dies with its keeper. */
int hold_protect_command(const struct job *job)
{
    if (!job->turn.lock)
        return tie_to_agent(job);
    if (!job->request->close_descriptors)
        return fl_handle_bequeath(job->turn.lock, FIRST_INHERITED);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    return getppid() == job->keeper ? 0 : ECANCELED;
}

void hold_leave_to_keeper(const struct job *job)
{
    if (job->turn.agent.lease)
        close(job->turn.agent.keepers_pipe);
}

void hold_stay_awake(const struct job *job)
{
    const struct lease *lease = job->turn.agent.lease;
    if (lease)
        lease_resume_at(lease->warn_at);
}

bool hold_is_unlent(const struct job *job)
{
    return !job->request->shared || !job->turn.lock ||
           fl_loans_close(fl_handle_segment(job->turn.lock), fairlock_id(job->turn.lock));
}

bool hold_is_ending(const struct job *job)
{
    return job->turn.agent.lease && lease_now() >= job->turn.agent.lease->warn_at;
}

bool hold_is_over(const struct job *job)
{
    return job->turn.agent.lease && lease_now() >= job->turn.agent.lease->kill_at;
}

uint64_t hold_next_look(const struct job *job)
{
    const struct lease *lease = job->turn.agent.lease;
    if (!lease)
        return FL_FOREVER;
    uint64_t left = fl_elapsed(lease_now(), job->lost ? lease->kill_at : lease->warn_at);
    return fl_deadline_after(fl_min(fl_max(left, 5 * FL_MILLISECOND), LEASE_CHECK_PERIOD));
}

static struct fl_ending ending_of(const struct job *job, bool wrapper_died)
{
    const struct turn_log *turn_log = &job->turn.turn_log;
    if (job->start_error)
        return turn_log_ending(turn_log, FL_FAILED, EX_UNAVAILABLE, 0);
    int fatal_signal = WIFSIGNALED(job->wait_status) ? WTERMSIG(job->wait_status) : 0;
    enum fl_outcome outcome = job->overstayed             ? FL_OVERSTAYED
                              : wrapper_died              ? FL_DIED
                              : fatal_signal || job->lost ? FL_KILLED
                              : job->wait_status          ? FL_FAILED
                                                          : FL_OK;
    return turn_log_ending(
        turn_log, outcome,
        fatal_signal || !job->command ? FL_NO_STATUS : WEXITSTATUS(job->wait_status), fatal_signal);
}

/* Signals stay blocked: a service manager sends SIGTERM to whatever a job leaves behind. */
static void keep_for_min_hold(struct job *job, bool died)
{
    uint64_t left =
        fl_elapsed(fl_local_now() - job->turn.turn_log.entered_ns, job->request->min_hold_ns);
    if (!left || job->turn.borrowed)
        return;
    uint64_t until = fl_deadline_after(left);
    fl_job_publish(fl_handle_segment(job->turn.lock), fairlock_id(job->turn.lock),
                   &(struct fl_job){.keeper = (uint32_t)job->keeper,
                                    .lingers = died ? FL_FOR_MIN_HOLD_AFTER_DEATH : FL_FOR_MIN_HOLD,
                                    .kept_until_ns = fl_now() + fl_min(left, INT64_MAX)});
    /* Those that we inherited may be pipes, or the caller's other locks. */
    for (int fd = fl_descriptor_table_size(); fd-- > STDERR_FILENO + 1;) {
        if (fcntl(fd, F_GETFD) == 0)
            close(fd);
    }
    job->stage = STAGE_KEEPING;
    if (getppid() == job->wrapper)
        kill(job->wrapper, SIGCHLD);
    while ((left = fl_elapsed(fl_local_now(), until)))
        fl_nap(left);
}

void hold_end(struct job *job, bool wrapper_died)
{
    fairlock *lock = job->turn.lock;
    struct fl_ending ending = ending_of(job, wrapper_died);
    bool died = wrapper_died || job->lost || ending.signal;
    /* A reader repairs nothing. */
    bool repaired = ending.outcome == FL_OK && !job->request->shared;
    if (lock)
        fl_handle_journal(lock, &ending);
    job->stage = STAGE_RELEASING;
    if (!lock) {
        dismiss_agent(&job->turn.agent,
                      died       ? PARTING_DIED
                      : repaired ? PARTING_REPAIRED
                                 : PARTING_PLAIN,
                      ending);
        return;
    }
    if (repaired)
        fairlock_mark_consistent(lock);
    keep_for_min_hold(job, died);
    if (died && !job->turn.borrowed)
        fl_handle_abandon(lock, ending.signal);
    fairlock_close(lock);
}

void hold_forsake(const struct job *job)
{
    const struct agent *agent = &job->turn.agent;
    if (job->turn.lock)
        fl_handle_forsake(job->turn.lock);
    else
        dismiss_agent(agent, agent->lease->parting ? agent->lease->parting : PARTING_DIED,
                      ending_of(job, false));
}
