/* Checks one lock's intervals for overlap, overtaking and starvation.
 *
 * Intervals may be added in any order. They are checked in order of entry, once the caller
 * vouches that no earlier one can still arrive, and are then forgotten. */
#ifndef FAIRLOCK_DAEMON_AUDIT_CHECKER_H
#define FAIRLOCK_DAEMON_AUDIT_CHECKER_H

#include "daemon/audit/rules.h"

struct checker *checker_new(struct checker_rules rules, struct checker_listener listener);
void checker_free(struct checker *checker);

/* For the intervals that have yet to be checked. */
void checker_set_rules(struct checker *checker, struct checker_rules rules);

/* Intervals up to that time may be missing, so a slice may seem to start in the middle. */
void checker_note_gap(struct checker *checker, uint64_t until_ns);

/* Takes a finished interval, and will free its keys. False if it came too late to be checked. */
bool checker_add(struct checker *checker, const struct interval *interval);

/* Checks all that entered before `watermark`. Every request begun by then must have been added,
 * or else be in `unfinished`, where IDs are small and distinct. */
void checker_advance(struct checker *checker, uint64_t watermark,
                     const struct intervals *unfinished);

/* Whether an unfinished request is starving. */
bool checker_sees_starvation(const struct checker *checker);

/* Whether a lock with keys has had too many turns at once for all to be checked. */
bool checker_is_overwhelmed(const struct checker *checker);

uint64_t checker_watermark(const struct checker *checker);
size_t checker_pending(const struct checker *checker);

#endif
