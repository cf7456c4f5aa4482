/* Calls to whichever member answers: failing over, logging in, and when to stop trying. */
#ifndef FAIRLOCK_CLIENT_ETCD_CLUSTER_H
#define FAIRLOCK_CLIENT_ETCD_CLUSTER_H

#include "client/etcd/etcd.pb-c.h"
#include "client/etcd/grpc.h"

struct cluster {
    struct access access;
    uint64_t first_patience_ns; /* with one member; it grows while all fail */
    /* Optional. `attend` is called whenever `fd` is readable, and every `ATTENTION_PERIOD`. It
     * returns false to abandon the present call or wait. */
    int fd;
    bool (*attend)(void *context);
    void *context;

    CURLM *multi;
    size_t current;
    char *token;
    bool needs_no_login;
    bool has_answered;  /* ever */
    bool lacks_space;   /* is why the last call failed */
    struct call *watch; /* or NULL; it ends with a change of member */
    struct call *spare; /* the same; a transaction that lacks only its message */

    /* Of the failures since the last answer. */
    uint64_t failing_since; /* or 0 */
    size_t failures;
    size_t refusals; /* in a row, by the network or by TLS */
    enum grpc_code code;
    int final_status; /* an exit status, if it is no use to try again */
    char cause[480];
};

#define TRANSACT "KV/Txn"
#define ATTENTION_PERIOD (250 * FL_MILLISECOND)

/* One attempt. NULL if it failed, and then the next goes to another member. */
void *cluster_call(struct cluster *cluster, const char *method, const ProtobufCMessage *request,
                   const ProtobufCMessageDescriptor *answer, struct arena *arena);

/* For a caller that has yet to reach it: the exit status once it should give up, or else 0. */
int cluster_verdict(const struct cluster *cluster);

/* Whether it has failed for longer than an election takes. */
bool cluster_is_down(const struct cluster *cluster);

/* Connects for the next transaction, so that a hand-over need not. */
void cluster_get_ready(struct cluster *cluster);

void cluster_watch(struct cluster *cluster, const Etcd__Watch *request);
void cluster_end_watch(struct cluster *cluster);

/* Returns once anything has happened. False if `attend` said so. */
bool cluster_await(struct cluster *cluster, uint64_t until);

void cluster_close(struct cluster *cluster);

#endif
