/* Stalls, and holds that are long or stopped. A process that is stuck reports nothing, so these
 * come from its slot. */
#ifndef FAIRLOCK_DAEMON_WATCH_WATCHDOG_H
#define FAIRLOCK_DAEMON_WATCH_WATCHDOG_H

#include "daemon/watch/watched.h"

/* Judges the last sweep, which began at `now`. */
void watchdog_look(struct watched *lock, uint64_t now);

/* For a long hold that has ended, perhaps all between two looks. */
void watchdog_finished(struct watched *lock, const struct interval *interval);

#endif
