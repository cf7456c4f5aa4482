/* How a lock is doing, in the words that every view uses. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_HEALTH_H
#define FAIRLOCK_CLIENT_DASHBOARD_HEALTH_H

#include "client/link/link.h"
#include "proto/messages/summary.h"
#include "proto/text/text.h"

struct health {
    enum severity severity;
    const char *word; /* may be the daemon's text */
};

struct health health_of(const Fairlock__Lock *lock);

/* The findings, or else "none" qualified by how much was checked. */
struct safe_text findings_with_coverage(const Fairlock__Audit *audit);

#endif
