#include "client/cli/run/leasing.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sysexits.h>
#include <unistd.h>

#include "client/cli/etcd_option.h"
#include "client/cli/run/tripwire.h"
#include "client/cli/signals.h"
#include "proto/memory/memory.h"
#include "proto/text/terminal.h"
#include "proto/text/text.h"
#include "shm/os/procfs.h"

#define QUIET_SPELL FL_SECOND
#define PATIENCE_WITH_PARTING (3 * FL_SECOND)

enum {
    TICKS_PAST_TIMEOUT = 60 /* the agent keeps to a time-out itself, unless it is stopped */
};

/* Clear of standard input and output, and of the numbers that it will have in the agent. */
static int out_of_the_way(int fd)
{
    int moved = fd < 0 ? -1 : fcntl(fd, F_DUPFD_CLOEXEC, AGENT_DESCRIPTORS_END);
    if (moved < 0)
        err(EX_OSERR, "cannot start the agent for etcd");
    close(fd);
    return moved;
}

static pid_t spawn_agent(const int descriptors[AGENT_DESCRIPTORS_END])
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
    for (int fd = 0; fd < AGENT_MEMORY; fd++)
        posix_spawn_file_actions_addopen(&actions, fd, "/dev/null", O_RDWR, 0);
    for (int fd = AGENT_MEMORY; fd < AGENT_DESCRIPTORS_END; fd++)
        posix_spawn_file_actions_adddup2(&actions, descriptors[fd], fd);
    for (int fd = fl_descriptor_table_size(); fd-- > AGENT_DESCRIPTORS_END;) {
        if (fcntl(fd, F_GETFD) == 0)
            posix_spawn_file_actions_addclose(&actions, fd);
    }
    pid_t pid;
    errno = posix_spawn(&pid, find_etcd_program().path, &actions, &attributes,
                        (char *[]){AGENT_NAME, NULL}, environ);
    if (errno)
        err(EX_UNAVAILABLE, "cannot run fairlock-etcd");
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return pid;
}

static struct lease *new_lease(const struct run_request *request, int memory)
{
    struct lease *lease = MAP_FAILED;
    if (ftruncate(memory, sizeof *lease) == 0)
        lease = mmap(NULL, sizeof *lease, PROT_READ | PROT_WRITE, MAP_SHARED, memory, 0);
    lease = must(lease == MAP_FAILED ? NULL : lease);
    snprintf(lease->name, sizeof lease->name, "%s", request->name);
    snprintf(lease->endpoints, sizeof lease->endpoints, "%s", request->etcd);
    lease->space = chosen_namespace();
    lease->is_recorded = !fl_audit_is_off();
    lease->shared = request->shared;
    lease->permits = request->options.permits;
    lease->take = request->options.take;
    lease->ttl_ns = request->ttl_ns;
    lease->timeout_ns = request->timeout_ns;
    lease->min_hold_ns = request->min_hold_ns;
    lease->ending.pid = (uint32_t)getpid();
    lease->ending.extra_permits = (uint16_t)(lease->take - 1);
    memcpy(lease->ending.label, request->options.label,
           (size_t)utf8_fit(request->options.label, FL_LABEL_SIZE - 1));
    return lease;
}

/* Returns our end. */
static int connect_to_agent(int *theirs)
{
    int ends[2] = {-1, -1};
    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends);
    *theirs = out_of_the_way(ends[0]);
    return out_of_the_way(ends[1]);
}

/* Returns the end for writing. */
static int make_pipe(int *for_reading)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        err(EX_OSERR, "cannot start the agent for etcd");
    *for_reading = out_of_the_way(ends[0]);
    return out_of_the_way(ends[1]);
}

static struct agent start_agent(const struct run_request *request)
{
    int theirs[AGENT_DESCRIPTORS_END];
    theirs[AGENT_MEMORY] = out_of_the_way(memfd_create("lease", MFD_CLOEXEC));
    struct agent agent = {.lease = new_lease(request, theirs[AGENT_MEMORY]),
                          .channel = connect_to_agent(&theirs[AGENT_CHANNEL])};
    agent.lifeline = make_pipe(&theirs[AGENT_LIFELINE]);
    /* If the keeper dies we must do its work, though we be stopped. A timer would undo Ctrl-Z. */
    int news_of_keeper;
    agent.keepers_pipe = make_pipe(&news_of_keeper);
    signal_on_hangup(news_of_keeper, getpid(), SIGCONT);
    for (int i = 0; i < TRIPWIRES; i++)
        agent.tripwires[i] = connect_to_agent(&theirs[AGENT_TRIPWIRE + i]);
    agent.pid = spawn_agent(theirs);
    for (int fd = AGENT_MEMORY; fd < AGENT_TRIPWIRE; fd++)
        close(theirs[fd]);
    return agent;
}

static struct fl_ending completed(const struct lease *lease, struct fl_ending ending)
{
    ending.pid = lease->ending.pid;
    ending.extra_permits = lease->ending.extra_permits;
    memcpy(ending.label, lease->ending.label, FL_LABEL_SIZE);
    return ending;
}

/* False once the agent has gone. `notice` is left empty if there was none. */
static bool await_agent(const struct agent *agent, uint64_t until, const sigset_t *mask,
                        char notice[LONGEST_NOTICE])
{
    struct pollfd input = {.fd = agent->channel, .events = POLLIN};
    struct timespec patience =
        fl_timespec(fl_min(fl_elapsed(fl_local_now(), until), 3600 * FL_SECOND));
    ssize_t size = ppoll(&input, 1, &patience, mask) > 0
                       ? recv(input.fd, notice, LONGEST_NOTICE - 1, MSG_DONTWAIT)
                       : -1;
    notice[size > 0 ? size : 0] = '\0';
    return size != 0;
}

void dismiss_agent(const struct agent *agent, enum parting parting, struct fl_ending ending)
{
    char notice[LONGEST_NOTICE];
    for (int i = 0; i < TRIPWIRES; i++)
        tripwire_disarm(agent->tripwires[i]);
    agent->lease->parting = parting;
    lease_ring(agent->channel, "");
    uint64_t until = fl_deadline_after(parting == PARTING_DIED ? FL_SECOND : PATIENCE_WITH_PARTING);
    while (!agent->lease->has_left && fl_local_now() < until &&
           await_agent(agent, until, NULL, notice)) {
    }
    ending = completed(agent->lease, ending);
    lease_record(agent->lease, &ending);
}

static void suspend_outside_queue(const struct agent *agent)
{
    live_line_clear();
    agent->lease->is_suspended = true;
    lease_ring(agent->channel, "");
    suffer_signal(SIGTSTP);
    asked.to_suspend = 0;
    agent->lease->is_suspended = false;
    lease_ring(agent->channel, "");
}

/* Returns the state in which the wait ended; QUEUEING if that was not the agent's doing. */
static enum lease_state await_turn(const struct run_request *request, const struct turn *turn)
{
    struct lease *lease = turn->agent.lease;
    struct safe_text name = printable(request->name);
    char line[sizeof name + LONGEST_NOTICE + 32] = "";
    uint64_t show_at =
        isatty(STDERR_FILENO) && !request->verbose ? fl_deadline_after(QUIET_SPELL) : FL_FOREVER;
    uint64_t deadline = fl_deadline_after(request->timeout_ns);
    /* In ticks, so that the time for which we are stopped does not count against the agent. */
    unsigned late_ticks = 0;
    for (bool lives = true; lives && !asked.ending_signal && late_ticks < TICKS_PAST_TIMEOUT;) {
        char notice[LONGEST_NOTICE];
        uint64_t tick_at = fl_max(deadline, fl_deadline_after(FL_SECOND));
        lives =
            await_agent(&turn->agent, fl_local_now() < show_at ? fl_min(show_at, tick_at) : tick_at,
                        &turn->original_mask, notice);
        late_ticks += fl_local_now() >= tick_at;
        if (asked.to_suspend)
            suspend_outside_queue(&turn->agent);
        if (*notice)
            snprintf(line, sizeof line, "fairlock: %s: waiting, %s", name.text, notice);
        if (*notice && request->verbose)
            say_if_possible("%s\n", line);
        if (*line && fl_local_now() >= show_at && live_line_is_possible())
            live_line_show(line);
        enum lease_state state = LEASE_OFFERED;
        if (!asked.ending_signal &&
            atomic_compare_exchange_strong(&lease->state, &state, LEASE_TAKEN))
            return LEASE_TAKEN;
        if (state == LEASE_BUSY || state == LEASE_FAILED)
            return state;
        if (state == LEASE_WITHDRAWN) {
            lease->state = LEASE_QUEUEING;
            lease_ring(turn->agent.channel, "");
        }
    }
    return LEASE_QUEUEING;
}

__attribute__((noreturn)) static void give_up(const struct run_request *request,
                                              const struct turn *turn, enum lease_state state)
{
    const struct lease *lease = turn->agent.lease;
    struct safe_text name = printable(request->name);
    enum fl_outcome outcome = asked.ending_signal                          ? FL_CANCELLED
                              : state == LEASE_BUSY && request->timeout_ns ? FL_TIMED_OUT
                                                                           : FL_BUSY;
    int status = state == LEASE_FAILED ? lease->exit_status : EX_UNAVAILABLE;
    if (status == EX_USAGE)
        errx(status, "%s", lease->cause);
    bool has_failed = !asked.ending_signal && state != LEASE_BUSY;
    dismiss_agent(&turn->agent, PARTING_PLAIN,
                  turn_log_ending(&turn->turn_log, has_failed ? FL_FAILED : outcome,
                                  has_failed ? status : FL_NO_STATUS, 0));
    if (asked.ending_signal)
        exit(end_by_signal(asked.ending_signal, asked.from_keyboard));
    if (has_failed)
        errx(status, "%s: %s", name.text,
             state == LEASE_FAILED ? lease->cause
                                   : "its agent, " AGENT_NAME ", was killed or stopped");
    if (request->verbose)
        warnx("%s: %s", name.text, request->timeout_ns ? "timed out" : "busy");
    exit(request->conflict_status);
}

static void export_lease(const struct lease *lease)
{
    char text[4096];
    const char *outer = getenv(LEASES_VARIABLE);
    snprintf(text, sizeof text, "%" PRIx64 "%s%s", (uint64_t)lease->id, outer ? "," : "",
             outer ? outer : "");
    setenv(LEASES_VARIABLE, text, true);
    snprintf(text, sizeof text, "%" PRId64, lease->token);
    setenv("FAIRLOCK_TOKEN", text, true);
}

struct turn queue_in_etcd(const struct run_request *request)
{
    struct turn turn = {.turn_log = turn_log_begin(request->shared)};
    sigset_t signals = relayed_signals();
    sigaddset(&signals, SIGTSTP);
    sigprocmask(SIG_BLOCK, &signals, &turn.original_mask);
    turn.caught = catch_signals(&signals, note_interruption);
    turn.agent = start_agent(request);
    struct lease *lease = turn.agent.lease;
    enum lease_state state = await_turn(request, &turn);
    live_line_clear();
    if (state != LEASE_TAKEN)
        give_up(request, &turn, state);
    turn_log_enter(&turn.turn_log);
    /* For the agent to record, should it outlive us. */
    lease->ending = completed(lease, turn_log_ending(&turn.turn_log, FL_DIED, FL_NO_STATUS, 0));
    turn.owner_died = lease->owner_died;
    export_lease(lease);
    if (request->verbose)
        say_if_possible("fairlock: %.*s: acquired after %s%s\n",
                        utf8_fit(printable(request->name).text, FL_MAX_NAME),
                        printable(request->name).text, duration_text(lease->ending.wait_ns).text,
                        turn.owner_died ? "; the last holder did not finish" : "");
    return turn;
}
