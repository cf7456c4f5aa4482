/* Shares out the daemon's descriptors and address space, so that some is always left. */
#ifndef FAIRLOCK_DAEMON_WATCH_BUDGET_H
#define FAIRLOCK_DAEMON_WATCH_BUDGET_H

#include <stdbool.h>

/* The part of the limit, in quarters, that may be in use before each has to do without. */
enum claimant {
    FOR_SEGMENT = 2,
    FOR_SENDER = 3,
};

/* Whether that new descriptor may stay open. The first refusal is explained on standard error. */
bool budget_allows(int fd, enum claimant claimant);

/* Whether a quarter of `ulimit -v`, or 1 GB, is still free. */
bool budget_has_address_space(void);

#endif
