/* The locks that a view shows, and the totals of all, whichever release the daemon is of. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_LISTING_H
#define FAIRLOCK_CLIENT_DASHBOARD_LISTING_H

#include "client/link/link.h"
#include "proto/messages/summary.h"
#include "shm/segment/layout.h"

/* As in View. */
struct wish {
    char filter[FL_MAX_NAME + 1];
    enum order order;
    uint32_t limit;
};

struct listing {
    const Fairlock__Lock **locks;
    size_t count;
    uint64_t matching; /* with those beyond the limit */
    Fairlock__Totals *totals;
    struct arena arena;
};

/* BY_STATE comes out as people read it: worst first, then in a long list those in use, then
 * by name. */
struct listing listing_of(const struct status *status, const struct wish *wish);

void listing_free(struct listing *listing);

#endif
