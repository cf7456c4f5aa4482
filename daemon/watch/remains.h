/* Checks the last intervals of a segment that was removed before the daemon could map it. */
#ifndef FAIRLOCK_DAEMON_WATCH_REMAINS_H
#define FAIRLOCK_DAEMON_WATCH_REMAINS_H

#include "daemon/watch/watched.h"

bool remains_are_sound(const Fairlock__Remains *remains);

/* The lock may by now have a newer segment. Its settings are those of the remains only if not. */
void remains_check(struct watched *lock, const Fairlock__Remains *remains);

#endif
