/* What a checker is asked to judge, and how it tells of what it finds. */
#ifndef FAIRLOCK_DAEMON_AUDIT_RULES_H
#define FAIRLOCK_DAEMON_AUDIT_RULES_H

#include "daemon/audit/interval.h"

enum violation {
    VIOLATION_OVERLAP,    /* `subject` entered with no room; `other` was inside */
    VIOLATION_OVERTAKE,   /* `subject` entered ahead of `other`, which had come first */
    VIOLATION_STARVATION, /* `subject` waited too long, and `other` passed it */
};

struct checker_rules {
    uint32_t permits;
    bool first_come_first_served;
    /* The lock admits several at once, in order, and then they race to read the clock: which of
     * them entered first says nothing, so nobody counts as passed. */
    bool entries_race;
    /* If not 0, arrival order is promised but for slices: a process that has just entered may go on
     * to pass those waiting, until it has entered this many times or for this long. */
    uint32_t slice_entries;
    uint64_t slice_ns;
    bool by_key; /* with one permit: two turns conflict only if they share a key */
    uint64_t starvation_ns;
};

struct checker_listener {
    void (*violation)(void *context, enum violation kind, const struct interval *subject,
                      const struct interval *other);
    /* Each finished interval, exactly once. */
    void (*checked)(void *context, const struct interval *intervals, size_t count);
    void *context;
};

#endif
