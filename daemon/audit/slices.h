/* Tells passing within a slice, which a sliced lock allows, from passing beyond one. */
#ifndef FAIRLOCK_DAEMON_AUDIT_SLICES_H
#define FAIRLOCK_DAEMON_AUDIT_SLICES_H

#include "daemon/audit/interval.h"

/* Starts as zero. */
struct slices {
    struct run *runs; /* by ID */
    size_t capacity;
    uint64_t gaps_until_ns;
};

/* Call it for every entry, in order. `passed` is the first in line of those that it overtook, or
 * NULL. Returns whether the entry is within the bound. */
bool slices_allow(struct slices *slices, uint32_t most_entries, uint64_t longest_ns,
                  const struct interval *entry, const struct interval *passed);

void slices_free(struct slices *slices);

#endif
