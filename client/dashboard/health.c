#include "client/dashboard/health.h"

#include <stdio.h>
#include <stdlib.h>

#include "proto/memory/memory.h"
#include "proto/messages/finding_kind.h"

static const char *word_for(const Fairlock__Lock *lock, enum severity severity)
{
    const Fairlock__Audit *audit = lock->audit;
    if (severity == SEVERITY_WARNING && audit->turned_away >= MANY_TURNED_AWAY)
        return "turning_away";
    if (severity == SEVERITY_WARNING)
        return lock->consistent ? "findings" : "unrepaired";
    if (severity != SEVERITY_TROUBLE)
        return severity == SEVERITY_FINE ? "ok" : "unaudited";
    if (*lock->problem)
        return "lost";
    if (audit->findings->overlap || audit->findings->overtake)
        return audit->findings->overlap ? "overlap" : "overtake";
    return audit->active[0];
}

struct health health_of(const Fairlock__Lock *lock)
{
    enum severity severity = summary_of(lock).severity;
    return (struct health){severity, word_for(lock, severity)};
}

struct safe_text findings_with_coverage(const Fairlock__Audit *audit)
{
    struct safe_text text = {"nothing audited"};
    if (finding_total(audit->findings))
        return finding_summary(audit->findings);
    /* Rounded down, so that "100%" is never said of less. */
    uint64_t all = audit->intervals + unaudited_turns(audit);
    if (audit->intervals && unaudited_turns(audit))
        sprintf(text.text, "none in the %u%% audited", (unsigned)(audit->intervals * 100 / all));
    else if (audit->intervals)
        sprintf(text.text, "none");
    return text;
}
