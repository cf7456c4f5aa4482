/* One turn at a lock, and lists of them. */
#ifndef FAIRLOCK_DAEMON_AUDIT_INTERVAL_H
#define FAIRLOCK_DAEMON_AUDIT_INTERVAL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "shm/keys/keys.h"

/* The exit of a holder still inside; the entry, too, of a request still waiting. */
#define NOT_YET UINT64_MAX

enum {
    MOST_PASSES = (1 << 25) - 1
};

struct interval {
    uint64_t request_ns;
    uint64_t doorway_ns;
    uint64_t enter_ns;
    uint64_t exit_ns;
    uint64_t id;
    struct fl_keys *keys; /* NULL unless its lock has keys */
    uint32_t pid;
    uint32_t extra_permits; /* that it held, beyond one */
    /* The turns of the run that it opened, and an estimate of their holds in all. */
    uint32_t untimed;
    uint32_t untimed_hold_ns;
    uint8_t fatal_signal; /* that ended its command, if it died so */
    bool of_command;
    bool opens_run;
    bool shared : 1;
    bool died : 1;
    /* Its wait is known only from the doorway on, so it cannot be shown to have come later. */
    bool request_unknown : 1;
    /* The checker fills in the rest. */
    bool overlapped : 1;
    bool overtook : 1;
    bool starved : 1;
    bool unfair : 1;      /* it overtook where no slice allowed that */
    unsigned passes : 25; /* conflicting entries that came later and went first */
};

static inline uint64_t permits_of(const struct interval *interval)
{
    return (uint64_t)interval->extra_permits + 1;
}

static inline uint64_t arrival_of(const struct interval *interval)
{
    return interval->request_unknown ? 0 : interval->request_ns;
}

static inline uint64_t turns_of(const struct interval *interval)
{
    return (uint64_t)interval->untimed + 1;
}

struct intervals {
    struct interval *items;
    size_t count;
    size_t capacity;
};

void intervals_make_room(struct intervals *list, size_t count);

static inline void intervals_append(struct intervals *list, const struct interval *interval)
{
    if (list->count == list->capacity)
        intervals_make_room(list, list->count + 1);
    list->items[list->count++] = *interval;
}

/* By entry, then exit, then ID, then mode. Quick on a list made of sorted runs, as batches are. */
void intervals_sort(struct intervals *list, struct intervals *scratch);

/* These keep the list a heap whose first item has the earliest exit. */
void intervals_push_by_exit(struct intervals *heap, const struct interval *interval);
/* Returns how many permits those had held. */
uint64_t intervals_drop_exited(struct intervals *heap, uint64_t by_ns);

/* The first leaves their keys alone. */
void intervals_free(struct intervals *list);
void intervals_free_with_keys(struct intervals *list);

#endif
