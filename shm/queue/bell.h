/* A bell is a futex word that any number of processes can sleep on.
 *
 * A sleeper announces itself, checks its condition again, then sleeps. A ringer changes the
 * condition, then rings. All four steps are sequentially consistent: otherwise each side could
 * miss the other's store, and the wake-up would be lost. Bit 0 says that somebody has announced;
 * a ring adds one, which clears that bit and makes every earlier token stale. */
#ifndef FAIRLOCK_SHM_QUEUE_BELL_H
#define FAIRLOCK_SHM_QUEUE_BELL_H

#include "shm/segment/layout.h"

#include <stdbool.h>

/* Returns the token for fl_bell_sleep. */
static inline uint32_t fl_bell_announce(fl_bell *bell)
{
    return atomic_fetch_or(bell, 1) | 1;
}

/* Returns after a ring, a signal, or `until` on the caller's CLOCK_MONOTONIC. False after a
 * signal's handler. */
bool fl_bell_sleep(fl_bell *bell, uint32_t token, uint64_t until);

/* Wakes sleepers whether or not bit 0 is set, as it is not if a ringer died half way.
 * Returns whether there were any. Safe in a signal handler. */
bool fl_bell_ring_always(fl_bell *bell);

static inline void fl_bell_ring(fl_bell *bell)
{
    if (atomic_load(bell) & 1)
        fl_bell_ring_always(bell);
}

#endif
