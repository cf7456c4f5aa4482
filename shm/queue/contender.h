/* One process-ID, as the algorithms see it. */
#ifndef FAIRLOCK_SHM_QUEUE_CONTENDER_H
#define FAIRLOCK_SHM_QUEUE_CONTENDER_H

#include "shm/queue/flags.h"

/* The state of one wait; zero at its start. */
struct fl_parking {
    uint32_t stage; /* how far the algorithm's wait has got, in its own terms */
    uint32_t spins;
    uint32_t yields;
    bool was_brief; /* the last fl_park only spun or announced */
    uint32_t token;
    fl_bell *announced;
    uint64_t slept_at;
    uint64_t probe_at;
    uint32_t probes;
    bool is_hurried;   /* the next probe passes a stopped waiter at once */
    fl_bell *woken_by; /* the bell whose ring ended the last sleep, or NULL */
    uint64_t grace_ends;
    uint64_t retry_ns; /* for a file: the last pause between two tries of the kernel */
};

/* Where a process-ID's state lies, worked out once: an uncontended turn is so short that
 * following pointers to it would be much of the cost. */
struct fl_own_places {
    _Atomic uint64_t *flag_word;
    uint64_t flag_bit;
    _Atomic uint64_t *claim;
    fl_bell *bell;
};

static inline struct fl_own_places fl_places_of(const struct fl_segment *segment, uint32_t id)
{
    return (struct fl_own_places){&segment->common->flags[id / 64], fl_id_bit(id),
                                  &segment->claims[id], &segment->bells[id]};
}

/* For `sliced`. Times are from fl_now. */
struct fl_slice {
    uint32_t entries_left; /* 0 outside a slice */
    uint32_t taken;        /* entries in the latest slice */
    uint32_t credit;       /* how many more slices we get without coming straight back */
    uint32_t lane_count;
    bool has_queued;        /* for this turn */
    bool loose;             /* we spend most of a slice outside, so others may run beside us */
    _Atomic uint64_t *lane; /* NULL once it is handed on */
    uint64_t lane_word;
    uint64_t began_ns;
    uint64_t first_exit_ns;
    uint64_t left_ns;
    uint64_t outside_ns; /* in all, during this slice */
};

/* What a request that gave EINPROGRESS waits for: until that bell no longer shows the token, or
 * else until that time on the caller's clock. */
struct fl_rest {
    fl_bell *bell;
    uint32_t token;
    uint64_t until;
};

struct fl_scan;

struct fl_contender {
    const struct fl_segment *segment;
    struct fl_common *common;
    struct fl_own_places own;
    uint32_t id;
    bool shared;
    uint64_t claim;    /* own copy of the ticket or level */
    uint32_t doorways; /* a count, for Bakery */
    uint64_t deadline; /* on the caller's CLOCK_MONOTONIC; 0 for a try */
    struct fl_slice slice;
    struct fl_parking parking;
    struct fl_rest rest;
    struct fl_scan *scan; /* room for a Bakery wait's state */
    uint64_t served_at;   /* when our last wait that got the lock last went to sleep */
    uint64_t next_holder_probe;
    _Atomic bool cancelled;
    _Atomic(fl_bell *) sleeping_on;
};

/* Whether no flag is raised, except perhaps our own. */
static inline bool fl_is_alone(const struct fl_contender *self)
{
    return fl_flags_only(self->common, self->own.flag_word, self->own.flag_bit);
}

/* For a claim that is kept with fl_swap_claim. */
static inline bool fl_is_passed(const struct fl_contender *self)
{
    return *self->own.claim != self->claim;
}

/* Replaces our claim, unless we have been passed. */
static inline bool fl_swap_claim(struct fl_contender *self, uint64_t claim)
{
    uint64_t expected = self->claim;
    self->claim = claim;
    return atomic_compare_exchange_strong(self->own.claim, &expected, claim);
}

#endif
