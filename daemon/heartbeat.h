/* The event loop: what the daemon's parts do by the clock, and how it stops. */
#ifndef FAIRLOCK_DAEMON_HEARTBEAT_H
#define FAIRLOCK_DAEMON_HEARTBEAT_H

#include "daemon/history/recorder.h"
#include "daemon/serve/endpoint.h"
#include "daemon/serve/server.h"

struct parts {
    struct event_base *events;
    struct registry registry;
    struct ledger ledger;
    struct server server;
    struct endpoint endpoint;
    struct retention retention; /* its path is empty with no history */
    struct recorder recorder;
    uint64_t idle_ns; /* it stops once nobody has needed it for this long; 0 is never */
    /* Starts what only the namespace's one daemon may. */
    void (*on_listening)(struct parts *parts);
};

/* Takes the endpoint, serves until SIGTERM, SIGINT or SIGHUP, and audits what is left. Returns 0
 * with the endpoint still taken, or an exit status. */
int heartbeat_run(struct parts *parts);

#endif
