#include "proto/messages/finding_kind.h"

#include <stdio.h>

const char *finding_name(enum finding_kind kind)
{
    return fairlock__finding_counts__descriptor.fields[kind].name;
}

uint64_t *finding_count(Fairlock__FindingCounts *counts, enum finding_kind kind)
{
    return (void *)((char *)counts + fairlock__finding_counts__descriptor.fields[kind].offset);
}

uint64_t finding_total(Fairlock__FindingCounts *counts)
{
    uint64_t total = 0;
    for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++)
        total += *finding_count(counts, kind);
    return total;
}

void finding_counts_add(Fairlock__FindingCounts *sum, Fairlock__FindingCounts *more)
{
    for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++)
        *finding_count(sum, kind) += *finding_count(more, kind);
}

struct safe_text finding_summary(Fairlock__FindingCounts *counts)
{
    struct safe_text summary = {"none"};
    char *next = summary.text;
    for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++) {
        uint64_t count = *finding_count(counts, kind);
        if (count)
            next += sprintf(next, "%s%s %s", next == summary.text ? "" : ", ",
                            count_text(count).text, finding_name(kind));
    }
    return summary;
}
