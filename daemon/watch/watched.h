/* All that the daemon knows of one lock. It outlives a lost segment, so that the loss shows. */
#ifndef FAIRLOCK_DAEMON_WATCH_WATCHED_H
#define FAIRLOCK_DAEMON_WATCH_WATCHED_H

#include <uthash.h>

#include "daemon/results/results.h"
#include "shm/os/procfs.h"
#include "shm/turn/snapshot.h"

struct thresholds {
    uint64_t starvation_ns;
    uint64_t stall_ns;
    uint64_t long_hold_ns; /* 0 is off */
};

/* A process-ID's current hold, and its current wait, as far as findings need them. */
struct hold {
    uint64_t entries;
    uint64_t since_ns;
    bool raised;
};

struct wait {
    uint64_t deadlocked_request_ns;
    uint64_t deadlocked_in_look;
    uint64_t traced_request_ns;
    struct fl_lineage lineage;
};

/* The stream of intervals from one process-ID. */
struct feed {
    uint64_t next;             /* the sequence number that we expect */
    uint64_t unchecked;        /* taken, and still in the checker */
    uint64_t last_exit_ns;     /* no interval yet to come entered before this */
    uint64_t outside_until_ns; /* nor had its call returned by this, whatever its stamp says */
    uint64_t missed_since_ns;  /* when we found `next` overwritten, or 0 */
    int socket;                /* of its owner, or -1 */
    uint32_t visible_pid;      /* that owner's PID in our PID namespace, or 0 */
    uint32_t passes_reported;
    uint32_t label_pid; /* from the latest Hello */
    char label[FL_LABEL_SIZE];
    struct hold hold;
    struct wait wait;
};

struct watched {
    struct audited_lock facts; /* first, so that read_label can find the rest */
    UT_hash_handle hh;
    struct thresholds thresholds;
    struct listeners listeners;
    char problem[256];
    uint64_t lost_ns;

    /* These hold while a segment is attached, which is while there is a checker. */
    struct fl_segment segment;
    struct checker *checker;
    struct feed *feeds;
    size_t feed_count;
    size_t sweep_at_pending;
    uint32_t next_probed;
    /* Optional: sees each interval as it arrives, before it is checked. */
    void (*on_arrival)(struct watched *lock, const struct interval *interval);
    /* From the last sweep. */
    struct fl_observation *active;
    size_t active_count;
    size_t active_capacity;
    uint64_t entries;
    uint64_t unrecorded;
    /* Since when somebody has waited with room, while the entries stood at that count. */
    uint64_t still_since_ns;
    uint64_t entries_when_still;
    bool lasting[FINDING_KINDS]; /* the findings whose cause is still there */
};

struct watched *watched_new(const char *path, struct thresholds thresholds,
                            struct listeners listeners);

/* A slot's request as an interval that has not ended. */
struct party party_of(const struct watched *lock, const struct fl_observation *seen);

void raise_finding(const struct watched *lock, enum finding_kind kind, const struct party *parties,
                   size_t party_count, const char *message);

#endif
