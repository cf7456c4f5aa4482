/* How a lock is doing, in the words and the order that every view uses. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_HEALTH_H
#define FAIRLOCK_CLIENT_DASHBOARD_HEALTH_H

#include "client/link/link.h"
#include "proto/text/text.h"

enum severity {
    SEVERITY_FINE,
    SEVERITY_UNKNOWN, /* no findings, but not everything was checked */
    SEVERITY_WARNING,
    SEVERITY_TROUBLE,
};

struct health {
    enum severity severity;
    const char *word; /* may be the daemon's text */
};

struct health health_of(const Fairlock__Lock *lock);

/* That of the last second, or else of all time. */
uint64_t latest_wait_p99(const Fairlock__Audit *audit);

/* The findings, or else "none" qualified by how much was checked. */
struct safe_text findings_with_coverage(const Fairlock__Audit *audit);

/* The locks, worst first and then by name. The caller frees the array. */
Fairlock__Lock **trouble_first(const struct status *status);

#endif
