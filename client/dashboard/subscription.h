/* The one subscription behind every view. It reconnects by itself. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_SUBSCRIPTION_H
#define FAIRLOCK_CLIENT_DASHBOARD_SUBSCRIPTION_H

#include <event2/event.h>

#include "client/dashboard/listing.h"
#include "client/link/link.h"
#include "shm/segment/layout.h"

struct subscription {
    /* Fill in these, then start it. */
    struct event_base *events;
    const struct fl_namespace *space;
    char focus[FL_MAX_NAME + 1];
    bool timeline;
    struct wish wish;
    /* Called from the event loop about twice a second; `status` is NULL while there is no daemon,
     * or it does not answer. It may stop the subscription. */
    void (*on_status)(const struct status *status, void *context);
    void *context;

    struct link link;
    struct event *event;
};

void subscription_start(struct subscription *subscription);

/* Tells the daemon of a new `focus` or `wish`. */
void subscription_renew(struct subscription *subscription);

/* The last status, or NULL. */
const struct status *subscription_status(const struct subscription *subscription);

void subscription_stop(struct subscription *subscription);

/* Runs the loop until SIGINT, SIGTERM, SIGHUP or event_base_loopbreak. */
void run_until_told(struct event_base *events);

/* Keeps those signals waiting until then. */
void defer_endings(bool deferred);

#endif
