/* Shares out the daemon's descriptors, so that some are always left for answering. */
#ifndef FAIRLOCK_DAEMON_WATCH_SCARCITY_H
#define FAIRLOCK_DAEMON_WATCH_SCARCITY_H

#include <stdbool.h>

/* The part of the limit, in quarters, that may be in use before each has to do without. */
enum claimant {
    FOR_SEGMENT = 2,
    FOR_SENDER = 3,
};

/* Whether that new descriptor may stay open. The first refusal is explained on standard error. */
bool scarcity_allows(int fd, enum claimant claimant);

#endif
