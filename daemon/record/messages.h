/* The checker's results as protocol messages, live or from a saved trace. */
#ifndef FAIRLOCK_DAEMON_RECORD_MESSAGES_H
#define FAIRLOCK_DAEMON_RECORD_MESSAGES_H

#include "daemon/audit/tally.h"
#include "proto/messages/arena.h"
#include "proto/messages/finding_kind.h"

Fairlock__Interval *describe_interval(struct arena *arena, const struct interval *interval);
Fairlock__Distribution *describe_distribution(struct arena *arena, const struct histogram *spread);
void describe_tally(struct arena *arena, const struct tally *tally, Fairlock__Audit *audit);

Fairlock__Involved *describe_involved(struct arena *arena, const char *lock, const char *label,
                                      const struct interval *interval);

/* With room for `count` processes. */
Fairlock__Finding *describe_finding(struct arena *arena, enum finding_kind kind, const char *lock,
                                    const char *message, size_t count);

#endif
