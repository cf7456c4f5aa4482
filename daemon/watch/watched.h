/* All that the daemon knows of one lock. Most of it is there only while the lock is in use. */
#ifndef FAIRLOCK_DAEMON_WATCH_WATCHED_H
#define FAIRLOCK_DAEMON_WATCH_WATCHED_H

#include <uthash.h>

#include "daemon/audit/checker.h"
#include "daemon/results/results.h"
#include "proto/frame.h"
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
    uint64_t stopped_since_ns; /* or 0 */
    bool raised_stopped;
};

struct wait {
    uint64_t deadlocked_request_ns;
    uint64_t deadlocked_in_look;
    uint64_t traced_request_ns;
    struct fl_lineage lineage;
    /* With keys: since when that request has had room, or 0. */
    uint64_t unserved_request_ns;
    uint64_t unserved_since_ns;
    bool raised_stall;
};

/* The stream of intervals from one process-ID. */
struct feed {
    uint64_t next;      /* the sequence number that we expect */
    uint64_t unchecked; /* taken, and still in the checker */
    uint64_t untimed;   /* these two: the same, for turns of runs */
    uint64_t untimed_unchecked;
    struct interval opener; /* of its latest run, unless records were lost since */
    bool keeps_opener;
    uint64_t after_opener_ns;  /* the next record's request */
    uint64_t last_exit_ns;     /* no interval yet to come entered before this */
    uint64_t outside_until_ns; /* nor had its call returned by this, whatever its stamp says */
    uint64_t missed_since_ns;  /* when we found `next` overwritten, or 0 */
    int socket;                /* of its owner, or -1 */
    uint32_t visible_pid;      /* that owner's PID in our PID namespace, or 0 */
    uint64_t noted_ns;         /* when we last told of its command's running */
    uint32_t passes_reported;
    uint32_t label_pid; /* from the latest Hello */
    char label[FL_LABEL_SIZE];
    struct fl_keys *keys; /* of its request at the last sweep; NULL unless the lock has keys */
    struct hold hold;
    struct wait wait;
};

enum standing {
    IN_USE, /* its segment is mapped */
    IDLE,   /* nobody has it open, or it is damaged */
    /* Its file has gone: */
    REMOVED,
    REMOVED_WITH_FINDINGS,
    MOURNED, /* after a loss */
    STANDINGS,
};

struct watched {
    struct audited_lock facts; /* first, so that read_label can find the rest */
    UT_hash_handle hh;
    enum standing standing;
    struct watched *prev, *next; /* among those of its standing, oldest first */
    struct thresholds thresholds;
    struct listeners listeners;
    char *problem; /* why it is lost, or NULL */
    uint64_t lost_ns;
    uint64_t used_ns; /* the end of its latest turn */
    bool has_findings;
    /* Requests that have given up since the latest entry or exit, and when the last did. */
    uint64_t turned_away;
    uint64_t turned_away_ns;
    uint64_t last_move_ns;
    uint64_t listed_in_scan;
    const Fairlock__Remains *remains; /* while they are being checked */

    /* As last seen in its segment. */
    const struct fl_algorithm *algorithm; /* NULL if we never could */
    uint32_t capacity;
    bool transient;
    bool consistent;
    uint64_t own_long_hold_ns;
    uint64_t examined_at; /* when `facts.file` was read, on the clock of file times */
    blkcnt_t trimmed_blocks;
    uint64_t earlier_unrecorded; /* in earlier segments of this name */

    /* These hold while it is IN_USE. */
    struct fl_segment *segment;
    bool borrows_descriptor; /* so its descriptor is open only during a look */
    bool may_be_unused;
    uint64_t journal_gap_ns; /* since when its next entry has been unfinished, or 0 */
    uint64_t entries_at_move;
    struct checker *checker;
    struct feed *feeds;
    size_t feed_count;
    size_t sweep_at_pending;
    uint32_t next_probed;
    uint64_t doubt_from_ns; /* see runs_doubt */
    uint64_t doubt_until_ns;
    /* From the last sweep. */
    struct fl_observation *active;
    size_t active_count;
    size_t active_capacity;
    uint64_t entries;
    /* Since when somebody has waited with room, while the entries stood at that count. */
    uint64_t still_since_ns;
    uint64_t entries_when_still;
    bool lasting[FINDING_KINDS]; /* the findings whose cause is still there */
};

struct watched *watched_new(const char *path, struct thresholds thresholds,
                            struct listeners listeners);

void watched_free(struct watched *lock);

void watched_set_name(struct watched *lock, const char *name, const char *title);
void watched_set_rules(struct watched *lock, const struct fl_algorithm *algorithm,
                       uint32_t permits);

/* One that follows the lock's rules, raises its findings, and calls `checked` with the lock. */
struct checker *watched_new_checker(struct watched *lock,
                                    void (*checked)(void *, const struct interval *, size_t));

/* 0 is off. */
static inline uint64_t long_hold_of(const struct watched *lock)
{
    return lock->own_long_hold_ns ? lock->own_long_hold_ns : lock->thresholds.long_hold_ns;
}

/* A slot's request as an interval that has not ended. */
struct party party_of(const struct watched *lock, const struct fl_observation *seen);

void raise_finding(struct watched *lock, enum finding_kind kind, const struct party *parties,
                   size_t party_count, const char *message);

#endif
