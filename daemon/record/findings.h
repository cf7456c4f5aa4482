/* A lock's findings: counted in full, logged at a bounded rate, and the latest kept for viewers. */
#ifndef FAIRLOCK_DAEMON_RECORD_FINDINGS_H
#define FAIRLOCK_DAEMON_RECORD_FINDINGS_H

#include "daemon/record/messages.h"
#include "daemon/results/results.h"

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
    struct findings_of_kind *kinds[FINDING_KINDS]; /* NULL until there is one */
};

void findings_add(struct findings *findings, const struct audited_lock *lock,
                  const struct finding *found, bool is_logged);

void findings_describe(const struct findings *findings, struct arena *arena, bool with_recent,
                       Fairlock__Audit *audit);

void findings_free(struct findings *findings);

#endif
