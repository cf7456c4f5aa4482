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
#include "client/cli/signals.h"
#include "proto/memory/memory.h"
#include "proto/text/terminal.h"
#include "proto/text/text.h"

#define QUIET_SPELL FL_SECOND
#define PATIENCE_WITH_PARTING (3 * FL_SECOND)
/* The agent keeps to a time-out itself, unless it is stopped. */
#define PATIENCE_PAST_TIMEOUT (60 * FL_SECOND)

static volatile sig_atomic_t ending_signal;
static volatile sig_atomic_t ended_from_keyboard;

static void note_signal(int number, siginfo_t *details, void *context)
{
    (void)context;
    ending_signal = number;
    ended_from_keyboard = is_keyboard_interrupt(details);
}

/* Clear of standard input and output, and of the numbers that it will have in the agent. */
static int out_of_the_way(int fd)
{
    int moved = fd < 0 ? -1 : fcntl(fd, F_DUPFD_CLOEXEC, AGENT_LIFELINE + 1);
    if (moved < 0)
        err(EX_OSERR, "cannot start the agent for etcd");
    close(fd);
    return moved;
}

static pid_t spawn_agent(const int descriptors[3])
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
    for (int i = 0; i < 3; i++) {
        posix_spawn_file_actions_addopen(&actions, i, "/dev/null", O_RDWR, 0);
        posix_spawn_file_actions_adddup2(&actions, descriptors[i], AGENT_MEMORY + i);
    }
    posix_spawn_file_actions_addclosefrom_np(&actions, AGENT_LIFELINE + 1);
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
    lease->ending.pid = (uint32_t)getpid();
    lease->ending.extra_permits = (uint16_t)(lease->take - 1);
    memcpy(lease->ending.label, request->options.label,
           (size_t)utf8_fit(request->options.label, FL_LABEL_SIZE - 1));
    return lease;
}

static struct agent start_agent(const struct run_request *request)
{
    int channel[2] = {-1, -1};
    int lifeline[2] = {-1, -1};
    int memory = out_of_the_way(memfd_create("lease", MFD_CLOEXEC));
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, channel) != 0 ||
        pipe2(lifeline, O_CLOEXEC) != 0)
        err(EX_OSERR, "cannot start the agent for etcd");
    struct agent agent = {new_lease(request, memory), 0, out_of_the_way(channel[0]),
                          out_of_the_way(lifeline[1])};
    /* We keep the agent's end of the lifeline too, so that it breaks only once we have all gone. */
    int theirs[] = {memory, out_of_the_way(channel[1]), out_of_the_way(lifeline[0])};
    agent.pid = spawn_agent(theirs);
    close(theirs[0]);
    close(theirs[1]);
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

int tie_to_lifeline(const struct agent *agent, pid_t group, int lowest_descriptor)
{
    int fd = agent->lifeline;
    bool is_tied =
        fcntl(fd, F_SETOWN, group ? -group : getpid()) == 0 && fcntl(fd, F_SETSIG, SIGKILL) == 0 &&
        fcntl(fd, F_SETFL, O_ASYNC) == 0 &&
        (fcntl(fd, F_DUPFD, lowest_descriptor) >= 0 || fcntl(fd, F_DUPFD, STDERR_FILENO + 1) >= 0);
    return is_tied ? 0 : errno;
}

void dismiss_agent(const struct agent *agent, enum parting parting, struct fl_ending ending)
{
    char notice[LONGEST_NOTICE];
    fcntl(agent->lifeline, F_SETFL, 0);
    agent->lease->parting = parting;
    lease_ring(agent->channel, "");
    uint64_t until = fl_deadline_after(parting == PARTING_DIED ? FL_SECOND : PATIENCE_WITH_PARTING);
    while (!agent->lease->has_left && fl_local_now() < until &&
           await_agent(agent, until, NULL, notice)) {
    }
    ending = completed(agent->lease, ending);
    lease_record(agent->lease, &ending);
}

/* Returns the state in which the wait ended; QUEUEING if that was not the agent's doing. */
static enum lease_state await_turn(const struct run_request *request, const struct turn *turn)
{
    struct lease *lease = turn->agent.lease;
    struct safe_text name = printable(request->name);
    char line[sizeof name + LONGEST_NOTICE + 32] = "";
    uint64_t show_at =
        isatty(STDERR_FILENO) && !request->verbose ? fl_deadline_after(QUIET_SPELL) : FL_FOREVER;
    uint64_t give_up_at =
        fl_deadline_after(fl_min(request->timeout_ns, INT64_MAX) + PATIENCE_PAST_TIMEOUT);
    for (bool lives = true; lives && !ending_signal && fl_local_now() < give_up_at;) {
        char notice[LONGEST_NOTICE];
        lives = await_agent(&turn->agent,
                            fl_local_now() < show_at ? fl_min(show_at, give_up_at) : give_up_at,
                            &turn->original_mask, notice);
        if (*notice)
            snprintf(line, sizeof line, "fairlock: %s: waiting, %s", name.text, notice);
        if (*notice && request->verbose)
            say_if_possible("%s\n", line);
        if (*line && fl_local_now() >= show_at && live_line_is_possible())
            live_line_show(line);
        enum lease_state state = LEASE_OFFERED;
        if (!ending_signal && atomic_compare_exchange_strong(&lease->state, &state, LEASE_TAKEN))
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
    enum fl_outcome outcome = ending_signal                                ? FL_CANCELLED
                              : state == LEASE_BUSY && request->timeout_ns ? FL_TIMED_OUT
                                                                           : FL_BUSY;
    int status = state == LEASE_FAILED ? lease->exit_status : EX_UNAVAILABLE;
    if (status == EX_USAGE)
        errx(status, "%s", lease->cause);
    bool has_failed = !ending_signal && state != LEASE_BUSY;
    dismiss_agent(&turn->agent, PARTING_PLAIN,
                  story_ending(&turn->story, has_failed ? FL_FAILED : outcome,
                               has_failed ? status : FL_NO_STATUS, 0));
    if (ending_signal)
        exit(end_by_signal(ending_signal, ended_from_keyboard));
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
    struct turn turn = {.story = story_begin(request->shared)};
    sigset_t signals = relayed_signals();
    sigprocmask(SIG_BLOCK, &signals, &turn.original_mask);
    turn.caught = catch_signals(&signals, note_signal);
    turn.agent = start_agent(request);
    struct lease *lease = turn.agent.lease;
    enum lease_state state = await_turn(request, &turn);
    live_line_clear();
    if (state != LEASE_TAKEN)
        give_up(request, &turn, state);
    story_enter(&turn.story);
    /* For the agent to record, should it outlive us. */
    lease->ending = completed(lease, story_ending(&turn.story, FL_DIED, FL_NO_STATUS, 0));
    turn.owner_died = lease->owner_died;
    export_lease(lease);
    if (request->verbose)
        say_if_possible("fairlock: %.*s: acquired after %s%s\n",
                        utf8_fit(printable(request->name).text, FL_MAX_NAME),
                        printable(request->name).text, duration_text(lease->ending.wait_ns).text,
                        turn.owner_died ? "; the last holder did not finish" : "");
    return turn;
}
