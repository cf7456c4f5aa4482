/* The agent of one `fairlock run --etcd`; see lease.h. */
#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sysexits.h>

#include "client/etcd/backstop.h"
#include "client/etcd/commands.h"
#include "client/etcd/standing.h"
#include "proto/messages/past.h"

#define LONGEST_BEAT (5 * FL_SECOND)
/* etcd's proxy renews only twice a second. */
#define LEAST_PATIENCE (700 * FL_MILLISECOND)
#define TIME_TO_ANSWER (1200 * FL_MILLISECOND)
#define PATIENCE_WITH_OWN_JOB (3 * FL_SECOND)
/* Most commands have ended by then, and need no watch. */
#define BRIEF_HOLD (100 * FL_MILLISECOND)
#define TIME_BETWEEN_LOOKS (50 * FL_MILLISECOND)
#define TIME_FOR_THE_NEXT (15 * FL_MILLISECOND)
#define LONGEST_WAIT_FOR_A_TRY (30 * FL_SECOND)
#define TIME_BETWEEN_TRIES_OF_SPACE (2 * FL_SECOND)
#define LONGEST_FAREWELL (30 * FL_SECOND)

struct agent {
    struct lease *lease;
    struct cluster cluster;
    struct session session;
    struct backstop backstop;
    uint64_t began_at;
    uint64_t deadline;
    uint64_t entered_at; /* or 0 */
    bool has_joined;     /* ever */
    bool is_leaving;
    int64_t death; /* the one that the job was told of */
    uint64_t killed_at;
    char notice[LONGEST_NOTICE];
};

static uint64_t beat_of(uint64_t ttl_ns)
{
    return fl_min(ttl_ns / 5, LONGEST_BEAT);
}

static bool is_dismissed(const struct agent *agent)
{
    /* A job that has outlived its wrapper and keeper keeps the lock, as it would a local one. */
    return agent->lease->parting ||
           (agent->backstop.is_alone && !backstop_job_remains(&agent->backstop));
}

static void enforce_expiry(struct agent *agent)
{
    struct lease *lease = agent->lease;
    /* We look only now and then, so we start a little before the keeper would. */
    uint64_t early = fl_min(ATTENTION_PERIOD, fl_elapsed(lease->warn_at, lease->kill_at));
    uint64_t due = fl_elapsed(early, lease->kill_at);
    lease_resume_at(due);
    if (lease->state == LEASE_TAKEN && lease_now() >= due &&
        lease_now() - agent->killed_at >= TIME_BETWEEN_LOOKS) {
        lease->warn_at = lease->kill_at = 0;
        backstop_kill_job(&agent->backstop);
        agent->killed_at = lease_now();
    }
}

static bool attend(void *context)
{
    struct agent *agent = context;
    struct backstop *backstop = &agent->backstop;
    ssize_t size = 1;
    while (!backstop->is_alone && size > 0) {
        size = recv(AGENT_CHANNEL, &(char){0}, 1, MSG_DONTWAIT);
        backstop->is_alone = size == 0 || (size < 0 && errno == ECONNRESET);
    }
    if (backstop->is_alone)
        agent->cluster.fd = -1;
    backstop_look(backstop);
    if (agent->is_leaving || is_dismissed(agent))
        return agent->is_leaving;
    if (agent->lease->state == LEASE_OFFERED || agent->lease->state == LEASE_TAKEN)
        enforce_expiry(agent);
    return true;
}

__attribute__((format(printf, 3, 4))) static void fail(struct agent *agent, int status,
                                                       const char *format, ...)
{
    va_list values;
    va_start(values, format);
    vsnprintf(agent->lease->cause, sizeof agent->lease->cause, format, values);
    va_end(values);
    agent->lease->exit_status = status;
    agent->lease->state = LEASE_FAILED;
}

static void publish_expiry(const struct agent *agent)
{
    const struct session *session = &agent->session;
    uint64_t margin = fl_max(session->ttl_ns / 10, 250 * FL_MILLISECOND);
    uint64_t kill_at = session->renewed_at + fl_elapsed(margin, session->ttl_ns);
    agent->lease->kill_at = kill_at;
    agent->lease->warn_at = kill_at - fl_min(session->ttl_ns / 5, 2 * FL_SECOND);
}

/* One step of keeping the lease and our view of the queue fresh, or else of waiting. */
static void keep_up(struct agent *agent, uint64_t until)
{
    struct session *session = &agent->session;
    uint64_t renew_at = session->asked_at ? session->asked_at + beat_of(session->ttl_ns) : 0;
    uint64_t read_at = session->read_at + LONGEST_BEAT;
    bool must_confirm = session->token && session->renewed_at != session->asked_at;
    if (session->asked_at && (session->must_read || must_confirm || lease_now() >= read_at))
        session_read(session);
    else if (lease_now() >= renew_at)
        session_renew(session);
    else
        session_watch(session, fl_min(until, fl_min(renew_at, read_at)));
    /* Reads need a quorum and renewals do not, so one that fails must not crowd out the other. */
    if (agent->cluster.failing_since && lease_now() >= renew_at)
        session->asked_at = 0;
}

static void tell(struct agent *agent, const char *notice)
{
    if (strcmp(notice, agent->notice) != 0)
        lease_ring(AGENT_CHANNEL, notice);
    snprintf(agent->notice, sizeof agent->notice, "%s", notice);
}

/* A lease can be revoked early: by an operator, or by a leader that was stalled. Its holder may not
 * hear of that, and is sure to have ended only when the lease would have. */
static void outwait_orphans(struct agent *agent)
{
    struct entries orphans = agent->session.queue.orphans;
    uint64_t longest_ttl = 0;
    bool are_expiring = true;
    for (const struct entry *each = orphans.items; each < orphans.items + orphans.count; each++) {
        longest_ttl = fl_max(longest_ttl, (uint32_t)entry_number(each, "ttl") * FL_SECOND);
        are_expiring &= each->lease != 0;
    }
    /* Or a cron job with -n would skip a run for a host that died hours ago. */
    uint64_t deadline = longest_ttl > LONGEST_WAIT_FOR_A_TRY ? agent->deadline : FL_FOREVER;
    tell(agent, "until a holder that vanished is sure to have ended");
    if (!are_expiring)
        session_expire_orphans(&agent->session, longest_ttl);
    else if (lease_now() >= deadline && !agent->cluster.failing_since)
        agent->lease->state = LEASE_BUSY;
    else
        keep_up(agent, agent->cluster.failing_since ? FL_FOREVER : deadline);
}

static void wait_in_queue(struct agent *agent)
{
    const struct session *session = &agent->session;
    const struct entry *other = find_disagreement(session);
    char notice[LONGEST_NOTICE];
    describe_standing(session, notice);
    if (!agent->cluster.failing_since)
        tell(agent, notice);
    if (other)
        fail(agent, EX_DATAERR, "the lock is in use with %u permits, not %u", other->permits,
             agent->lease->permits);
    else if (lease_now() >= agent->deadline && !agent->cluster.failing_since)
        agent->lease->state = LEASE_BUSY;
    else if (lease_now() - agent->began_at > PATIENCE_WITH_OWN_JOB && waits_for_own_job(session))
        fail(agent, EX_TEMPFAIL,
             "this command runs under the same lock, so it might wait for ever");
    else
        keep_up(agent, agent->cluster.failing_since ? FL_FOREVER : agent->deadline);
}

static void give_up_if_hopeless(struct agent *agent)
{
    const struct cluster *cluster = &agent->cluster;
    int status = cluster_verdict(cluster);
    /* Once in the queue we outwait an outage, for as long as we would a holder. */
    if (status && (!agent->has_joined || cluster->final_status || lease_now() >= agent->deadline))
        fail(agent, status, "%s", cluster->cause);
    else if (cluster_is_down(cluster))
        tell(agent, "for etcd to answer");
}

/* Nobody can enter until an operator makes room, and meanwhile we keep our place. */
static void outwait_lack_of_space(struct agent *agent)
{
    tell(agent, "for etcd, which has run out of space");
    uint64_t until = fl_min(lease_now() + TIME_BETWEEN_TRIES_OF_SPACE, agent->deadline);
    while (lease_now() < until && !agent->session.is_lost && attend(agent))
        keep_up(agent, until);
}

/* True once we have the lock, on a lease with most of its time to run. */
static bool take_a_step(struct agent *agent)
{
    struct session *session = &agent->session;
    agent->has_joined |= session->created != 0;
    if (session->is_lost) {
        tell(agent, "at the back of the queue again, as its lease was lost");
        if (session_leave(session, PARTING_PLAIN, 0))
            session_end(session);
    } else if (!session->lease) {
        session_grant(session);
    } else if (!session->created) {
        session_join(session);
    } else if (!has_room(session->queue.requests, session_request(session))) {
        wait_in_queue(agent);
    } else if (!session->token) {
        session_enter(session);
    } else if (session->queue.orphans.count) {
        outwait_orphans(agent);
    } else if (lease_now() - session->renewed_at > 3 * session->ttl_ns / 10) {
        keep_up(agent, 0);
    } else {
        return true;
    }
    if (agent->cluster.lacks_space && session->created && lease_now() < agent->deadline)
        outwait_lack_of_space(agent);
    else
        give_up_if_hopeless(agent);
    return false;
}

static void describe_turn(struct agent *agent)
{
    const struct session *session = &agent->session;
    struct lease *lease = agent->lease;
    const struct entry *mark = entry_with_id(session->queue.marks, session->id);
    const json_t *numbers = mark ? json_object_get(mark->value, "numbers") : NULL;
    char *next = lease->permit_numbers;
    for (size_t i = 0; i < fl_min(json_array_size(numbers), lease->take); i++)
        next += sprintf(next, "%s%u", i ? "," : "",
                        (unsigned)json_integer_value(json_array_get(numbers, i)) % FL_MAX_CAPACITY);
    lease->id = session->lease;
    lease->token = session->token;
    agent->death = session->queue.death;
    lease->owner_died = agent->death != 0;
    publish_expiry(agent);
}

/* False if the wrapper does not take its turn, as when it is stopped. */
static bool offer(struct agent *agent)
{
    struct lease *lease = agent->lease;
    describe_turn(agent);
    enforce_expiry(agent);
    lease->state = LEASE_OFFERED;
    lease_ring(AGENT_CHANNEL, "");
    uint64_t until =
        fl_min(lease_now() + TIME_TO_ANSWER, lease->warn_at - beat_of(agent->session.ttl_ns));
    /* It does not ring, since we would take its processor just as it starts the command. */
    while (lease->state == LEASE_OFFERED && lease_now() < until &&
           cluster_await(&agent->cluster, fl_min(until, lease_now() + TIME_BETWEEN_LOOKS))) {
    }
    return !atomic_compare_exchange_strong(&lease->state, &(enum lease_state){LEASE_OFFERED},
                                           LEASE_WITHDRAWN);
}

static void hold(struct agent *agent)
{
    struct session *session = &agent->session;
    struct lease *lease = agent->lease;
    session->watch_at = lease_now() + BRIEF_HOLD;
    agent->entered_at = lease_now();
    for (uint64_t note_at = agent->entered_at + BRIEF_HOLD; attend(agent);) {
        if (lease_now() >= note_at) {
            lease_note_running(lease);
            note_at = lease_now() + time_between_notes(lease_now() - agent->entered_at);
        }
        if (session->is_lost)
            cluster_await(&agent->cluster, lease_now() + TIME_BETWEEN_LOOKS);
        else
            keep_up(agent, note_at);
        if (session->is_lost || agent->cluster.failing_since)
            snprintf(lease->cause, sizeof lease->cause, "%s",
                     session->is_lost ? "its lease or its key has gone from etcd"
                                      : agent->cluster.cause);
        else
            *lease->cause = '\0';
        if (session->is_lost)
            lease->warn_at = lease->kill_at = 0;
        else if (lease->kill_at)
            publish_expiry(agent);
    }
}

static void leave(struct agent *agent, enum parting parting)
{
    struct session *session = &agent->session;
    /* A mark that stays would tell of a death, so a job that ended well is worth some patience. */
    bool matters = session->token && parting != PARTING_DIED;
    uint64_t until =
        lease_now() + (matters ? fl_min(2 * session->ttl_ns, LONGEST_FAREWELL) : FL_SECOND);
    agent->is_leaving = true;
    while (!session_leave(session, parting, agent->death) && !agent->cluster.final_status &&
           lease_now() < until) {
    }
    /* Revoking is a write, and would come just before that of the next to enter. */
    if (session->token && session->queue.requests.count)
        fl_nap(TIME_FOR_THE_NEXT);
    session_end(session);
    agent->is_leaving = false;
}

static uint64_t min_hold_left(const struct agent *agent)
{
    return agent->entered_at
               ? fl_elapsed(lease_now() - agent->entered_at, agent->lease->min_hold_ns)
               : 0;
}

/* etcd then keeps the lock, even if this host dies. Returns the lease that it is on, or 0. */
static int64_t leave_for_min_hold(struct agent *agent, enum parting parting)
{
    struct session *session = &agent->session;
    uint64_t until = lease_now() + session->ttl_ns;
    agent->is_leaving = true;
    while (min_hold_left(agent) && !session->is_lost && lease_now() < until) {
        if (session_keep_for(session, min_hold_left(agent), parting, agent->death)) {
            int64_t timer = session->timer;
            session_end(session);
            return timer;
        }
        if (agent->cluster.final_status)
            break;
    }
    return 0;
}

/* A lease has whole seconds, and starts again at an election. Nothing else needs us now. */
static void end_min_hold_in_time(struct agent *agent, int64_t timer)
{
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    cluster_close(&agent->cluster);
    agent->cluster.attend = NULL;
    while (min_hold_left(agent))
        fl_nap(fl_min(min_hold_left(agent), FL_SECOND));
    agent->session.lease = timer;
    session_end(&agent->session);
}

/* Returns how to leave. */
static enum parting serve(struct agent *agent)
{
    struct lease *lease = agent->lease;
    while (attend(agent) && lease->state != LEASE_BUSY && lease->state != LEASE_FAILED) {
        if (lease->is_suspended && agent->session.lease) {
            leave(agent, PARTING_PLAIN);
        } else if (lease->is_suspended || lease->state == LEASE_WITHDRAWN) {
            cluster_await(&agent->cluster, FL_FOREVER);
        } else if (take_a_step(agent)) {
            if (offer(agent)) {
                hold(agent);
                return lease->parting ? lease->parting : PARTING_DIED;
            }
            lease_ring(AGENT_CHANNEL, "");
            leave(agent, PARTING_PLAIN);
        }
    }
    return PARTING_PLAIN;
}

int be_agent(void)
{
    static struct agent agent;
    /* A service manager signals us along with the job, which may take a while to end. */
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    prctl(PR_SET_NAME, AGENT_NAME);
    struct lease *lease =
        mmap(NULL, sizeof *lease, PROT_READ | PROT_WRITE, MAP_SHARED, AGENT_MEMORY, 0);
    if (lease == MAP_FAILED)
        return EX_USAGE;
    agent = (struct agent){.lease = lease,
                           .cluster = {.first_patience_ns = fl_min(
                                           fl_max(lease->ttl_ns / 10, LEAST_PATIENCE), FL_SECOND),
                                       .fd = AGENT_CHANNEL,
                                       .attend = attend,
                                       .context = &agent},
                           .session = {.cluster = &agent.cluster, .wish = lease},
                           .backstop = {.lease = lease},
                           .began_at = lease_now()};
    agent.deadline = agent.began_at + fl_min(lease->timeout_ns, INT64_MAX);
    const char *fault = access_read(&agent.cluster.access, lease->endpoints);
    if (fault)
        fail(&agent, EX_USAGE, "%s", fault);
    enum parting parting = serve(&agent);
    backstop_stand_down(&agent.backstop);
    int64_t timer = leave_for_min_hold(&agent, parting);
    if (!timer)
        leave(&agent, parting);
    lease->has_left = true;
    lease_ring(AGENT_CHANNEL, "");
    if (lease->state == LEASE_TAKEN && !lease->parting)
        lease_record_death(lease);
    if (timer)
        end_min_hold_in_time(&agent, timer);
    cluster_close(&agent.cluster);
    return 0;
}
