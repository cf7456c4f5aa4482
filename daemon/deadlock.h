/* Cycles of holders and waiters across locks. */
#ifndef FAIRLOCK_DAEMON_DEADLOCK_H
#define FAIRLOCK_DAEMON_DEADLOCK_H

#include "daemon/daemon.h"

/* Judges the last sweep of every lock, which began at `now`. */
void deadlock_look(struct daemon *daemon, uint64_t now);

#endif
