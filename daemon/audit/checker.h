/* Checks one lock's intervals for overlap, overtaking and starvation.
 *
 * Intervals may be added in any order. They are checked in order of entry, once the caller
 * vouches that no earlier one can still arrive, and are then forgotten. */
#ifndef FAIRLOCK_DAEMON_AUDIT_CHECKER_H
#define FAIRLOCK_DAEMON_AUDIT_CHECKER_H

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
    uint64_t starvation_ns;
};

struct checker_listener {
    void (*violation)(void *context, enum violation kind, const struct interval *subject,
                      const struct interval *other);
    /* Each finished interval, exactly once. */
    void (*checked)(void *context, const struct interval *intervals, size_t count);
    void *context;
};

struct checker *checker_new(struct checker_rules rules, struct checker_listener listener);
void checker_free(struct checker *checker);

/* For the intervals that have yet to be checked. */
void checker_set_rules(struct checker *checker, struct checker_rules rules);

/* Intervals up to that time may be missing, so a slice may seem to start in the middle. */
void checker_note_gap(struct checker *checker, uint64_t until_ns);

/* Takes a finished interval. False if it came too late to be checked. */
bool checker_add(struct checker *checker, const struct interval *interval);

/* Checks all that entered before `horizon`. Every request begun by then must have been added,
 * or else be in `unfinished`, where IDs are small and distinct. */
void checker_advance(struct checker *checker, uint64_t horizon, const struct intervals *unfinished);

/* Whether an unfinished request is starving. */
bool checker_sees_starvation(const struct checker *checker);

uint64_t checker_horizon(const struct checker *checker);
size_t checker_pending(const struct checker *checker);

#endif
