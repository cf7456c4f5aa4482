#include "client/etcd/cluster.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "client/etcd/lease.h"
#include "proto/frame.h"
#include "proto/memory/memory.h"
#include "proto/text/text.h"

#define LONGEST_ELECTION (5 * FL_SECOND)
#define LONGEST_PATIENCE (3 * FL_SECOND)
#define LONGEST_LOOK_UP (30 * FL_SECOND)
#define LIFE_OF_AN_ADDRESS (60 * FL_SECOND)
#define TIME_TO_END_A_STREAM (100 * FL_MILLISECOND)
#define PAUSE_BETWEEN_ROUNDS (100 * FL_MILLISECOND)

enum {
    SPARE_SIZE = 1400 /* enough unless the name is long, and still one packet */
};

static struct call *dial(struct cluster *cluster, const char *method, size_t size)
{
    if (!cluster->multi)
        cluster->multi = must(curl_multi_init());
    struct target target = {&cluster->access, cluster->access.endpoints[cluster->current],
                            cluster->token ? cluster->token : cluster->access.token,
                            addresses_of(cluster->current)};
    return call_start(cluster->multi, target, method, size);
}

static void drop_spare(struct cluster *cluster)
{
    call_free(cluster->spare);
    cluster->spare = NULL;
}

void cluster_get_ready(struct cluster *cluster)
{
    if (!cluster->spare)
        cluster->spare = dial(cluster, TRANSACT, SPARE_SIZE);
}

static struct call *start(struct cluster *cluster, const char *method,
                          const ProtobufCMessage *request)
{
    struct call *call = NULL;
    if (strcmp(method, TRANSACT) == 0) {
        if (cluster->spare &&
            (cluster->spare->has_ended || !call_has_room(cluster->spare, request)))
            drop_spare(cluster);
        call = cluster->spare;
        cluster->spare = NULL;
    }
    call = call ? call : dial(cluster, method, call_size_of(request));
    call_send(call, request);
    return call;
}

void cluster_watch(struct cluster *cluster, const Etcd__Watch *request)
{
    cluster->watch = start(cluster, "Watch/Watch", &request->base);
}

void cluster_end_watch(struct cluster *cluster)
{
    call_free(cluster->watch);
    cluster->watch = NULL;
}

bool cluster_await(struct cluster *cluster, uint64_t until)
{
    if (!cluster->multi)
        cluster->multi = must(curl_multi_init());
    calls_await(cluster->multi, cluster->attend ? cluster->fd : -1,
                fl_min(until, lease_now() + ATTENTION_PERIOD));
    return !cluster->attend || cluster->attend(cluster->context);
}

static void hang_up(struct cluster *cluster)
{
    cluster_end_watch(cluster);
    drop_spare(cluster);
    curl_multi_cleanup(cluster->multi);
    cluster->multi = NULL;
}

static void forget_token(struct cluster *cluster)
{
    free(cluster->token);
    cluster->token = NULL;
}

static bool lacks_space(const struct call *call)
{
    return strstr(call->cause, "space exceeded");
}

static int final_status_for(const struct cluster *cluster, const struct call *call)
{
    bool is_token_stale = call->code == GRPC_UNAUTHENTICATED ||
                          strstr(call->cause, "auth store is old") ||
                          strstr(call->cause, "user name is empty");
    if (is_token_stale)
        return cluster->access.user && !cluster->access.token ? 0 : EX_NOINPUT;
    if (call->code == GRPC_PERMISSION_DENIED || strstr(call->cause, "authentication failed"))
        return EX_NOINPUT;
    return call->code == GRPC_INVALID_ARGUMENT || lacks_space(call) ? EX_UNAVAILABLE : 0;
}

static void note_failure(struct cluster *cluster, const struct call *call, uint64_t began)
{
    const char *cause = *call->cause      ? call->cause
                        : call->has_ended ? "it does not answer as etcd does"
                                          : "no answer";
    cluster->failing_since = cluster->failing_since ? cluster->failing_since : began;
    cluster->failures++;
    cluster->refusals = call->has_ended && call->code == GRPC_NO_ANSWER ? cluster->refusals + 1 : 0;
    cluster->final_status = final_status_for(cluster, call);
    snprintf(cluster->cause, sizeof cluster->cause, "etcd at %.160s: %.250s%s",
             cluster->access.endpoints[cluster->current], printable(cause).text,
             cluster->final_status == EX_NOINPUT ? " (see ETCDCTL_USER and ETCDCTL_PASSWORD)" : "");
    if (call->code == GRPC_UNAUTHENTICATED || call->code == GRPC_INVALID_ARGUMENT) {
        forget_token(cluster);
        cluster->needs_no_login = false;
    }
}

static void fail_over(struct cluster *cluster)
{
    hang_up(cluster);
    cluster->current = (cluster->current + 1) % cluster->access.count;
    uint64_t until =
        cluster->failures % cluster->access.count ? 0 : lease_now() + PAUSE_BETWEEN_ROUNDS;
    while (lease_now() < until && cluster_await(cluster, until)) {
    }
}

/* Waits only while no endpoint has an address, so only a newcomer waits. */
static void choose_known_endpoint(struct cluster *cluster)
{
    size_t count = cluster->access.count;
    addresses_refresh(&cluster->access, cluster->failures ? FL_SECOND : LIFE_OF_AN_ADDRESS);
    for (uint64_t until = lease_now() + LONGEST_LOOK_UP;
         addresses_of(cluster->current).is_awaited;) {
        for (size_t i = 0; i < count; i++) {
            size_t next = (cluster->current + i) % count;
            struct addresses other = addresses_of(next);
            bool is_worth_trying = cluster->has_answered || !cluster->failures;
            if (!other.is_awaited && (*other.text || !other.problem) && is_worth_trying) {
                cluster->current = next;
                return;
            }
        }
        if (lease_now() > until || !cluster_await(cluster, lease_now() + FL_MILLISECOND))
            return;
    }
}

static uint64_t patience_of(const struct cluster *cluster)
{
    uint64_t rounds = fl_min(cluster->failures / cluster->access.count, 8);
    return fl_min(
        cluster->first_patience_ns << rounds,
        fl_max(LONGEST_PATIENCE, cluster->has_answered ? 0 : cluster->access.patience_ns));
}

/* One that we only hung up on would count as a failure in etcd's metrics, and feed its alerts. */
static void end_stream(struct cluster *cluster, struct call *call)
{
    call_end_request(call);
    for (uint64_t until = lease_now() + TIME_TO_END_A_STREAM;
         !call->has_ended && lease_now() < until && cluster_await(cluster, until);) {
    }
}

static void *attempt(struct cluster *cluster, const char *method, const ProtobufCMessage *request,
                     const ProtobufCMessageDescriptor *descriptor, struct arena *arena)
{
    choose_known_endpoint(cluster);
    uint64_t began = lease_now();
    uint64_t until = began + patience_of(cluster);
    struct call *call = start(cluster, method, request);
    void *answer = NULL;
    bool is_wanted = true;
    while (!answer && !call->has_ended && is_wanted && lease_now() < until) {
        is_wanted = cluster_await(cluster, until);
        answer = call_take(call, descriptor, arena);
    }
    cluster->code = call->code;
    cluster->lacks_space = lacks_space(call);
    /* By its words, since a learner refuses with the same code. */
    bool has_no_logins = strstr(call->cause, "authentication is not enabled");
    cluster->needs_no_login |= has_no_logins;
    /* These two are answers, of a kind. */
    bool is_answered = answer || call->code == GRPC_NOT_FOUND || has_no_logins;
    if (is_answered && descriptor != &etcd__token__descriptor) {
        cluster->failing_since = cluster->failures = cluster->refusals = 0;
        cluster->final_status = 0;
        cluster->has_answered = true;
    }
    if (answer && call->is_stream)
        end_stream(cluster, call);
    if (!is_answered && is_wanted)
        note_failure(cluster, call, began);
    call_free(call);
    if (!is_answered && is_wanted && !cluster->lacks_space)
        fail_over(cluster);
    return answer;
}

static bool log_in(struct cluster *cluster, struct arena *arena)
{
    if (!cluster->access.user || cluster->access.token || cluster->token || cluster->needs_no_login)
        return true;
    Etcd__Login login = ETCD__LOGIN__INIT;
    login.name = fl_bytes_of(cluster->access.user);
    login.password = fl_bytes_of(cluster->access.password);
    const Etcd__Token *answer =
        attempt(cluster, "Auth/Authenticate", &login.base, &etcd__token__descriptor, arena);
    cluster->token = answer ? must(strdup(answer->token)) : NULL;
    return answer || cluster->needs_no_login;
}

void *cluster_call(struct cluster *cluster, const char *method, const ProtobufCMessage *request,
                   const ProtobufCMessageDescriptor *answer, struct arena *arena)
{
    return log_in(cluster, arena) ? attempt(cluster, method, request, answer, arena) : NULL;
}

bool cluster_is_down(const struct cluster *cluster)
{
    return cluster->failures >= cluster->access.count &&
           lease_now() - cluster->failing_since > LONGEST_ELECTION;
}

int cluster_verdict(const struct cluster *cluster)
{
    if (cluster->final_status)
        return cluster->final_status;
    if (lease_now() - cluster->failing_since < cluster->access.patience_ns)
        return 0;
    return cluster->refusals >= 2 * cluster->access.count || cluster_is_down(cluster)
               ? EX_UNAVAILABLE
               : 0;
}

void cluster_close(struct cluster *cluster)
{
    hang_up(cluster);
    forget_token(cluster);
}
