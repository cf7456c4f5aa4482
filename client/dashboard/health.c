#include "client/dashboard/health.h"

#include <stdio.h>
#include <stdlib.h>

#include "proto/memory/memory.h"
#include "proto/messages/finding_kind.h"

uint64_t latest_wait_p99(const Fairlock__Audit *audit)
{
    return audit->recent->wait_p99_ns ? audit->recent->wait_p99_ns : audit->wait->p99_ns;
}

struct health health_of(const Fairlock__Lock *lock)
{
    const Fairlock__Audit *audit = lock->audit;
    if (*lock->problem)
        return (struct health){SEVERITY_TROUBLE, "lost"};
    if (audit->findings->overlap || audit->findings->overtake)
        return (struct health){SEVERITY_TROUBLE, audit->findings->overlap ? "overlap" : "overtake"};
    if (audit->n_active)
        return (struct health){SEVERITY_TROUBLE, audit->active[0]};
    if (!lock->consistent)
        return (struct health){SEVERITY_WARNING, "unrepaired"};
    if (finding_total(audit->findings))
        return (struct health){SEVERITY_WARNING, "findings"};
    if (unchecked_turns(audit))
        return (struct health){SEVERITY_UNKNOWN, "unchecked"};
    return (struct health){SEVERITY_FINE, "ok"};
}

struct safe_text findings_with_coverage(const Fairlock__Audit *audit)
{
    struct safe_text text = {"nothing checked"};
    if (finding_total(audit->findings))
        return finding_summary(audit->findings);
    /* Rounded down, so that "100%" is never said of less. */
    uint64_t all = audit->intervals + unchecked_turns(audit);
    if (audit->intervals && unchecked_turns(audit))
        sprintf(text.text, "none in the %u%% checked", (unsigned)(audit->intervals * 100 / all));
    else if (audit->intervals)
        sprintf(text.text, "none");
    return text;
}

static int worst_first(const void *left, const void *right)
{
    int order = (int)health_of(*(Fairlock__Lock *const *)right).severity -
                (int)health_of(*(Fairlock__Lock *const *)left).severity;
    return order ? order : compare_lock_names(left, right);
}

Fairlock__Lock **trouble_first(const struct status *status)
{
    Fairlock__Lock **locks = must(calloc(status->count + 1, sizeof(Fairlock__Lock *)));
    for (size_t i = 0; i < status->count; i++)
        locks[i] = status->locks[i];
    qsort(locks, status->count, sizeof(Fairlock__Lock *), worst_first);
    return locks;
}
