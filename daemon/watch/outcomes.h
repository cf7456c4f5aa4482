/* How requests ended: a lock's journal, and its counts of those that gave up. */
#ifndef FAIRLOCK_DAEMON_WATCH_OUTCOMES_H
#define FAIRLOCK_DAEMON_WATCH_OUTCOMES_H

#include "daemon/watch/watched.h"

/* Call it after a sweep. With `is_last` it waits for no writer. False if some are left. */
bool outcomes_collect(struct watched *lock, bool is_last);

/* Whether there are none to collect that need the segment's descriptor. */
bool outcomes_are_collected(const struct watched *lock);

/* Tells of the commands that the last sweep found inside: when they are new, and then now and
 * again, and with `is_last`. */
void outcomes_note_running(struct watched *lock, bool is_last);

void outcomes_take_remains(struct watched *lock, const Fairlock__Remains *remains);

/* Those that have given up during the present hold. */
uint64_t turned_away_from(const struct watched *lock);

#endif
