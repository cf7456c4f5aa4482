/* What every mutual-exclusion algorithm provides. The layers below shm/algorithms know only this.
 */
#ifndef FAIRLOCK_SHM_SEGMENT_ALGORITHM_H
#define FAIRLOCK_SHM_SEGMENT_ALGORITHM_H

#include <stdbool.h>

#include "shm/segment/layout.h"

/* For messages: those that are `for_real_locks`. */
#define FL_REAL_ALGORITHMS "bakery, keyed, sliced, filter or peterson"

struct fl_contender;
struct fl_segment;

/* The fault that `stress` should be able to show. */
enum fl_weakness {
    FL_SOUND,
    FL_UNFAIR,
    FL_LIVELOCKS,
    FL_STALLS,
    FL_NEEDS_PARTNER, /* stalls once the other process stops asking */
    FL_OVERLAPS,
};

/* What a claim says of a process whose flag is raised. */
enum fl_standing {
    FL_FIRM,     /* it cannot be passed: it is of release 1.0, or is about to enter alone */
    FL_PASSABLE, /* it will not enter without a compare-and-swap on this claim */
    FL_PASSED,
    FL_ENTERED,
};

/* Whom a queue is waiting for. */
struct fl_head {
    uint32_t id;    /* or FL_NOBODY */
    bool is_due;    /* its turn has come, and it can be passed; otherwise it is only in the way */
    bool has_moved; /* the search itself has reaped somebody */
    uint64_t claim;
};

struct fl_algorithm {
    const char *name;
    uint32_t number; /* stored in segments, so never reused */
    const char *idea;
    const char *promise;
    const char *caveat;
    bool for_real_locks; /* survives any death, and sleeps while it waits */
    bool first_come_first_served;
    /* If not 0, arrival order is promised but for slices of at most this many entries and this
     * long.
     */
    uint32_t slice_entries;
    uint64_t slice_ns;
    bool has_modes; /* shared holders; and several permits, unless it has keys */
    bool has_keys;
    bool two_processes;
    bool is_for_files; /* it only orders; the kernel excludes */
    enum fl_weakness weakness;

    /* The part of acquiring that never waits. True if it has already won the lock. */
    bool (*doorway)(struct fl_contender *self);
    /* Returns 0 with the lock held, EAGAIN if we were passed, or what fl_park or fl_spin returned.
     * After EINPROGRESS it is called again, and goes on where it was. */
    int (*wait)(struct fl_contender *self);
    void (*release)(const struct fl_segment *segment, uint32_t id);
    /* Undoes a request that will not enter. For a real lock it also clears up after a death, so
     * it must work from any state, repeatedly, and in several processes at once. */
    void (*withdraw)(const struct fl_segment *segment, uint32_t id);

    /* For real locks; see shm/queue/passing.h. */
    enum fl_standing (*standing)(uint64_t claim);
    struct fl_head (*find_head)(struct fl_contender *self);
    bool (*is_in_gate)(const struct fl_segment *segment, uint32_t id); /* if no claim tells */
    uint64_t void_claim; /* every release treats this as being behind everybody */

    /* Optional, for display: what the number from `rank` is called, and which end goes first. */
    const char *rank_name;
    bool high_rank_first;
    uint64_t (*rank)(const struct fl_segment *segment, uint32_t id);
};

static inline bool fl_has_permits(const struct fl_algorithm *algorithm)
{
    return algorithm->has_modes && !algorithm->has_keys;
}

static inline uint32_t fl_max_capacity(const struct fl_algorithm *algorithm)
{
    return algorithm->two_processes ? 2 : FL_MAX_CAPACITY;
}

#endif
