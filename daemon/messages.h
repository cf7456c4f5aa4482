/* The checker's results as protocol messages and sentences, live or from a saved trace. */
#ifndef FAIRLOCK_DAEMON_MESSAGES_H
#define FAIRLOCK_DAEMON_MESSAGES_H

#include "daemon/audit/checker.h"
#include "daemon/audit/tally.h"
#include "proto/arena.h"
#include "proto/finding_kind.h"

struct sentence {
    char text[600];
};

Fairlock__Interval *describe_interval(struct arena *arena, const struct interval *interval);
Fairlock__Distribution *describe_distribution(struct arena *arena, const struct histogram *spread);
void describe_tally(struct arena *arena, const struct tally *tally, Fairlock__Audit *audit);

Fairlock__Involved *describe_involved(struct arena *arena, const char *lock, const char *label,
                                      const struct interval *interval);

/* With room for `count` processes. */
Fairlock__Finding *describe_finding(struct arena *arena, enum finding_kind kind, const char *lock,
                                    const char *message, size_t count);

enum finding_kind kind_of_violation(enum violation kind);

/* `now_ns` is the end of a wait that has not ended. */
struct sentence explain_violation(enum violation kind, const struct interval *subject,
                                  const struct interval *other, uint64_t now_ns);

struct sentence explain_death(const struct interval *last);

/* "process 3 (pid 4121)" */
struct sentence name_process(const struct interval *interval);

__attribute__((format(printf, 1, 2))) struct sentence sentence(const char *format, ...);

#endif
