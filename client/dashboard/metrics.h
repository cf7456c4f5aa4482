/* A status in Prometheus's text format. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_METRICS_H
#define FAIRLOCK_CLIENT_DASHBOARD_METRICS_H

#include <event2/buffer.h>

#include "client/dashboard/listing.h"
#include "client/link/link.h"

/* `status` is NULL if there is no daemon. */
void write_metrics(struct evbuffer *out, const struct status *status, const struct wish *wish);

#endif
