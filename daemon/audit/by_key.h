/* The checker's rules for a lock with keys, where two turns conflict only if they share one. Each
 * entry is compared with all who were then inside or waiting. */
#ifndef FAIRLOCK_DAEMON_AUDIT_BY_KEY_H
#define FAIRLOCK_DAEMON_AUDIT_BY_KEY_H

#include "daemon/audit/rules.h"

/* Twice what a live lock can have. */
enum {
    MOST_AT_ONCE = 8192
};

struct present_list {
    struct present *items;
    size_t count;
    size_t capacity;
};

/* Starts as zero. */
struct by_key {
    struct present_list holders;
    struct present_list waiters;
    struct present_list arrivals;
    struct interval *passers; /* by the ID that each passed */
    bool is_overwhelmed;      /* more than MOST_AT_ONCE were there, and were not all compared */
};

/* These two say who is there for the next by_key_check. The intervals must last until then. */
void by_key_add_holder(struct by_key *state, struct interval *checked);
void by_key_add_waiter(struct by_key *state, struct interval *unchecked);

/* Judges the entries, which are in order and are all that came before the watermark. */
void by_key_check(struct by_key *state, const struct checker_rules *rules,
                  const struct checker_listener *listener, struct interval *entries, size_t count,
                  uint64_t watermark);

void by_key_free(struct by_key *state);

#endif
