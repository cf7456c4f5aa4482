/* What the dashboard answers over HTTP. Nothing here can change a lock. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_ROUTES_H
#define FAIRLOCK_CLIENT_DASHBOARD_ROUTES_H

#include <event2/http.h>

#include "client/dashboard/gate.h"
#include "shm/segment/names.h"

struct site {
    struct event_base *events;
    struct fl_namespace space;
    struct gate gate;
    uint32_t metrics_locks; /* how many get series of their own */
    unsigned open_streams;
};

/* For evhttp_set_gencb, with a struct site as its context. */
void route_request(struct evhttp_request *request, void *context);

#endif
