/* Tells passing within a slice, which a sliced lock allows, from passing beyond one. */
#ifndef FAIRLOCK_DAEMON_AUDIT_SLICES_H
#define FAIRLOCK_DAEMON_AUDIT_SLICES_H

#include "daemon/audit/interval.h"

/* Starts as zero. */
struct slices {
    struct slice *by_place; /* by ID */
    size_t capacity;
    uint64_t gaps_until_ns;
};

/* Call it for every entry, in order. `passed` is the first in line of those that it overtook, or
 * NULL. Returns how many of its turns are beyond the bound. */
uint64_t slices_count_excess(struct slices *slices, uint32_t most_entries, uint64_t longest_ns,
                             const struct interval *entry, const struct interval *passed);

void slices_free(struct slices *slices);

#endif
