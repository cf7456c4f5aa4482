/* One lease and its keys. Each step is one attempt, is safe to repeat, and leaves what it learnt in
 * the session. */
#ifndef FAIRLOCK_CLIENT_ETCD_SESSION_H
#define FAIRLOCK_CLIENT_ETCD_SESSION_H

#include "client/etcd/cluster.h"
#include "client/etcd/lease.h"
#include "client/etcd/queue.h"

struct session {
    struct cluster *cluster;
    const struct lease *wish;

    int64_t lease; /* 0 until it is granted */
    int64_t timer; /* see session_keep_for */
    char id[17];
    uint64_t ttl_ns;
    int64_t created; /* our key's revision; 0 until we have joined */
    int64_t token;   /* our mark's revision; 0 until we have entered */
    bool is_lost;    /* etcd says that the lease or the key has gone */
    struct queue queue;

    uint64_t renewed_at; /* when the last renewal that counts was sent; or 0 */
    uint64_t asked_at;   /* and the last that was answered */
    uint64_t asked_in_term;
    uint64_t read_at;
    bool must_read;
    uint64_t watch_at;  /* not before */
    bool watches_marks; /* rather than requests */
};

void session_grant(struct session *session);

/* Joins the queue, and enters too if that is empty. */
void session_join(struct session *session);

/* NULL once it has gone. */
const struct entry *session_request(const struct session *session);

/* For a request that has room. */
void session_enter(struct session *session);

/* Tells of the death of holders that vanished, and puts their marks on a lease that nobody renews.
 * So etcd keeps the time for all who come, however briefly each of them waits. */
void session_expire_orphans(struct session *session, uint64_t ttl_ns);

void session_renew(struct session *session);
void session_read(struct session *session);

/* Takes in deletions as they happen. It may return before `until`. */
void session_watch(struct session *session, uint64_t until);

/* `death` is the one that the holder was told of. False if it should be tried again. */
bool session_leave(struct session *session, enum parting parting, int64_t death);

/* Instead of leaving: moves our keys to `timer`, a lease of at least that long which nobody renews.
 * They go together, so that is no death. False if it was not done. */
bool session_keep_for(struct session *session, uint64_t ns, enum parting parting, int64_t death);

/* Revokes the lease if that is easy, and makes the session new. */
void session_end(struct session *session);

#endif
