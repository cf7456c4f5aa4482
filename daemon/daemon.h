/* The state that the daemon's parts share. It has one thread. */
#ifndef FAIRLOCK_DAEMON_DAEMON_H
#define FAIRLOCK_DAEMON_DAEMON_H

#include <event2/event.h>

#include "shm/names.h"

struct thresholds {
    uint64_t starvation_ns;
    uint64_t stall_ns;
    uint64_t long_hold_ns; /* 0 is off */
};

struct daemon {
    struct fl_namespace space;
    struct thresholds thresholds;
    struct event_base *events;
    uint64_t started_ns;
    struct watched *locks; /* a hash table by path */
    struct connection *connections;
    struct connection *viewers; /* those that have asked for status or subscribed */
    struct sender *departed;    /* gone from the socket, but not yet seen dead */
    size_t buffered_bytes;      /* of all connections together */
    struct event *answer_timer;
    uint64_t deadlock_looks;
    struct {
        uint64_t intervals, unaudited, findings;
    } totals; /* of the locks that we no longer watch */
};

/* Serves until SIGTERM, SIGINT or SIGHUP, and returns the exit status. */
int daemon_serve(struct fl_namespace space, struct thresholds thresholds);

static inline struct timeval timeval_of(uint64_t ns)
{
    return (struct timeval){.tv_sec = (time_t)(ns / 1000000000),
                            .tv_usec = (suseconds_t)(ns % 1000000000 / 1000)};
}

#endif
