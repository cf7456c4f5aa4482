/* Gets each of a lock's recorded intervals to the checker exactly once, from the socket or from
 * the outbox, or else counts it as unaudited; and works out how far checking may go. */
#ifndef FAIRLOCK_DAEMON_WATCH_COLLECTOR_H
#define FAIRLOCK_DAEMON_WATCH_COLLECTOR_H

#include "daemon/watch/watched.h"

void collector_start(struct watched *lock);
void collector_stop(struct watched *lock);

/* `id` must have been below fl_used_ids. The pointer lasts until the next call. */
struct feed *collector_feed(struct watched *lock, uint32_t id);

/* Notes the process-ID's new owner, whose reports will come by `socket`. */
void collector_greet(struct watched *lock, const Fairlock__Hello *hello, int socket,
                     uint32_t visible_pid);

/* False if the slot has recorded no such intervals. */
bool collector_take_report(struct watched *lock, uint32_t id, const Fairlock__Report *report);

/* Looks for deaths among a few of the contenders whose end no socket would announce. */
void collector_probe(struct watched *lock);

/* Reads every slot, takes the unsent tails, and checks all that can be checked. */
void collector_sweep(struct watched *lock);

/* Sweeps if many intervals have come in. No report may be read but not yet taken. */
void collector_sweep_if_due(struct watched *lock);

/* Whether the last sweep found nobody there, and left nothing to check. */
bool collector_is_done(const struct watched *lock);

/* The last sweep, of a lock that nobody uses any more. */
void collector_drain(struct watched *lock);

#endif
