/* The daemon's second thread. It alone touches the disk: it moves the spools into the store, prunes
 * that, and answers questions. If the disk is slow, only the history waits. */
#ifndef FAIRLOCK_DAEMON_HISTORY_STORE_THREAD_H
#define FAIRLOCK_DAEMON_HISTORY_STORE_THREAD_H

#include <event2/event.h>

#include "daemon/results/results.h"
#include "proto/spool/spool.h"
#include "shm/os/peer.h"

struct retention {
    struct history_path path;
    uint64_t age_ns;
    uint64_t bytes;
};

/* `spool_path` is that of the daemon's own spool, which exists. */
struct store_thread *store_thread_start(struct event_base *events,
                                        const struct retention *retention, const char *spool_path);

typedef void answer_taker(Fairlock__History *history, void *context);

/* `take` is called later, from the event loop. NULL if the question makes no sense. */
struct inquiry *store_thread_ask(struct store_thread *store_thread,
                                 const Fairlock__Question *question, const struct fl_peer *peer,
                                 answer_taker *take, void *context);

/* Its `take` will not be called. */
void inquiry_abandon(struct inquiry *inquiry);

/* Fills in what the audit lacks of the last run and the last success, from before this daemon. */
void store_thread_recall(struct store_thread *store_thread, const struct audited_lock *lock,
                         Fairlock__Audit *audit);

/* Stores what is left, if that takes no more than a few seconds. */
void store_thread_stop(struct store_thread *store_thread);

#endif
