/* A lock's findings: counted in full, logged at a bounded rate, and the latest kept for viewers. */
#ifndef FAIRLOCK_DAEMON_FINDINGS_H
#define FAIRLOCK_DAEMON_FINDINGS_H

#include "daemon/messages.h"

struct watched;

/* Of each kind, so that a flood of one kind cannot push out another. */
enum {
    KEPT_FINDINGS = 8
};

struct findings_of_kind {
    uint64_t paid_until_ns; /* each logged finding moves this on; it may run a burst ahead */
    uint64_t suppressed;
    size_t kept_count;
    struct {
        struct arena arena;
        Fairlock__Finding *finding;
    } kept[KEPT_FINDINGS];
};

/* Starts as zero. */
struct findings {
    Fairlock__FindingCounts counts;
    bool lasting[FINDING_KINDS];
    struct findings_of_kind kinds[FINDING_KINDS];
};

/* A process's turn at some lock, not necessarily the one that the finding is raised on. */
struct party {
    const struct watched *lock;
    struct interval interval;
};

/* Counts a finding. True if the caller should go on to log it. */
bool findings_admit(struct watched *lock, enum finding_kind kind);

void findings_log(struct watched *lock, enum finding_kind kind, const struct party *parties,
                  size_t count, const char *message);

void findings_violation(struct watched *lock, enum violation kind, const struct interval *subject,
                        const struct interval *other);
void findings_owner_died(struct watched *lock, const struct interval *last);

void findings_describe(const struct findings *findings, struct arena *arena, bool with_recent,
                       Fairlock__Audit *audit);

void findings_free(struct findings *findings);

#endif
