/* The kinds of finding. Their names and order are those of FindingCounts in fairlock.proto. */
#ifndef FAIRLOCK_PROTO_MESSAGES_FINDING_KIND_H
#define FAIRLOCK_PROTO_MESSAGES_FINDING_KIND_H

#include "proto/fairlock.pb-c.h"
#include "proto/text/text.h"

#define DEFAULT_STARVATION UINT64_C(10000000000)
#define DEFAULT_STALL UINT64_C(2000000000)

enum finding_kind {
    FINDING_OVERLAP,
    FINDING_OVERTAKE,
    FINDING_STARVATION,
    FINDING_STALL,
    FINDING_DEADLOCK,
    FINDING_LONG_HOLD,
    FINDING_OWNER_DIED,
    FINDING_SEGMENT_LOST,
    FINDING_BYPASSED,
    FINDING_STOPPED_HOLDER,
    FINDING_KINDS,
};

const char *finding_name(enum finding_kind kind);

uint64_t *finding_count(Fairlock__FindingCounts *counts, enum finding_kind kind);

uint64_t finding_total(Fairlock__FindingCounts *counts);

void finding_counts_add(Fairlock__FindingCounts *sum, Fairlock__FindingCounts *more);

/* "3 overlap, 1 stall", or "none". */
struct safe_text finding_summary(Fairlock__FindingCounts *counts);

#endif
