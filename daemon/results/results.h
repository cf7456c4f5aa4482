/* What the watching part of the daemon emits, and how to listen to it. A new consumer fills in a
 * `struct listener`, and `main` connects it. */
#ifndef FAIRLOCK_DAEMON_RESULTS_RESULTS_H
#define FAIRLOCK_DAEMON_RESULTS_RESULTS_H

#include <sys/stat.h>

#include "daemon/audit/checker.h"
#include "proto/messages/finding_kind.h"
#include "proto/messages/past.h"
#include "shm/segment/layout.h"
#include "shm/segment/names.h"

/* All that a listener may know of a lock. Its address stays the same until it is dropped. */
struct audited_lock {
    char *path;
    char *name;       /* for a file, its path */
    char *key;        /* for a file; otherwise NULL */
    struct stat file; /* as last seen; decides who may see the lock */
    uint32_t permits;
    bool first_come_first_served;
    bool has_keys;
    uint32_t slice_entries; /* as in struct checker_rules */
    uint64_t slice_ns;
    uint64_t unrecorded; /* entries made with the audit off */
    /* For an interval that is being emitted. Empty if it is no longer known. */
    void (*read_label)(const struct audited_lock *lock, const struct interval *interval,
                       char label[FL_LABEL_SIZE]);
};

/* A process's turn at some lock, not necessarily the one that the finding is raised on. */
struct party {
    const struct audited_lock *lock;
    struct interval interval;
};

struct finding {
    enum finding_kind kind;
    const struct party *parties; /* the one that it is about comes first */
    size_t party_count;
    /* NULL for the kinds that can come by the million; use explain_finding. */
    const char *message;
};

/* Whether that party is the first of the finding on some other lock than the one it was raised on.
 */
static inline bool brings_in_lock(const struct finding *finding,
                                  const struct audited_lock *raised_on, size_t party)
{
    for (size_t i = 0; i < party; i++) {
        if (finding->parties[i].lock == finding->parties[party].lock)
            return false;
    }
    return finding->parties[party].lock != raised_on;
}

/* Any of the functions may be NULL. Pointers other than `lock` last only for the call. */
struct listener {
    void (*noticed)(void *context, const struct audited_lock *lock);
    /* Somebody has it open; and nobody has any more. Results can come at other times too. */
    void (*taken_up)(void *context, const struct audited_lock *lock);
    void (*let_go)(void *context, const struct audited_lock *lock);
    /* Each finished interval, once, after it has been checked. */
    void (*checked)(void *context, const struct audited_lock *lock,
                    const struct interval *intervals, size_t count);
    /* Intervals that were recorded, but will never be checked. */
    void (*lost)(void *context, const struct audited_lock *lock, uint64_t count);
    /* A sound entry of the lock's journal. */
    void (*ended)(void *context, const struct audited_lock *lock, const struct fl_ending *ending,
                  const struct fl_keys *keys);
    /* A command holds the lock in that slot. `so_far` is how it would end if it died now. */
    void (*running)(void *context, const struct audited_lock *lock, uint32_t capacity, uint32_t id,
                    const struct fl_ending *so_far, const struct fl_keys *keys);
    void (*gave_up)(void *context, const struct audited_lock *lock,
                    const uint64_t counts[FL_WAYS_TO_GIVE_UP]);
    void (*found)(void *context, const struct audited_lock *lock, const struct finding *finding);
    /* Sets `is_tracing` if it needs the times of each of the lock's turns. */
    void (*asked_if_tracing)(void *context, const struct audited_lock *lock, bool *is_tracing);
    void (*dropped)(void *context, const struct audited_lock *lock);
    void *context;
};

struct listeners {
    const struct listener *items;
    size_t count;
};

/* EMIT(listeners, lost, lock, 3) */
#define EMIT(listeners, event, ...)                                                                \
    for (const struct listener *hearer = (listeners).items;                                        \
         hearer < (listeners).items + (listeners).count; hearer++)                                 \
    (hearer->event ? hearer->event(hearer->context, __VA_ARGS__) : (void)0)

/* What a View calls it. */
static inline const char *identity_of(const struct audited_lock *lock)
{
    return lock->key ? lock->key : lock->name;
}

static inline bool has_same_access(const struct stat *a, const struct stat *b)
{
    return a->st_uid == b->st_uid && a->st_gid == b->st_gid && !((a->st_mode ^ b->st_mode) & 0666);
}

static inline enum finding_kind kind_of_violation(enum violation kind)
{
    if (kind == VIOLATION_OVERLAP)
        return FINDING_OVERLAP;
    return kind == VIOLATION_OVERTAKE ? FINDING_OVERTAKE : FINDING_STARVATION;
}

#endif
