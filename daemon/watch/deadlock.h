/* Cycles of holders and waiters across locks. */
#ifndef FAIRLOCK_DAEMON_WATCH_DEADLOCK_H
#define FAIRLOCK_DAEMON_WATCH_DEADLOCK_H

#include "daemon/watch/watched.h"

/* Judges the last sweep of every lock, which began at `now`. Each `look` is one more than the last.
 */
void deadlock_look(struct watched *locks, uint64_t look, uint64_t now);

#endif
