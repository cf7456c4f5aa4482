/* Who waits for whom across locks, and which of them can never go on. */
#ifndef FAIRLOCK_DAEMON_AUDIT_WAIT_GRAPH_H
#define FAIRLOCK_DAEMON_AUDIT_WAIT_GRAPH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "shm/keys/keys.h"

/* A holder or a waiter. Those of one lock are adjacent, and have the same `first`. */
struct wait_node {
    size_t first; /* the index of that lock's first node */
    uint32_t permits;
    uint32_t extra_permits; /* that it holds or wants, beyond one */
    bool holding;
    bool shared;
    uint64_t rank;              /* a lower one is ahead in the queue */
    const struct fl_keys *keys; /* NULL unless its lock has keys */
    /* The rest is for wait_graph_cycles. */
    bool stuck;
    size_t next;
    size_t walk;
};

/* The holder cannot release until the waiter has entered. */
struct wait_link {
    size_t holder;
    size_t waiter;
};

struct wait_graph {
    struct wait_node *nodes;
    size_t node_count;
    const struct wait_link *links;
    size_t link_count;
};

/* Calls `found` with one node of each cycle. From there `next` leads round it, from a waiter to
 * a holder of its lock (or of keys, to an earlier waiter), and from a holder to the waiter that it
 * depends on. A cycle through a lock with a permit that can still come free is no deadlock, and is
 * not reported. */
void wait_graph_cycles(const struct wait_graph *graph, void (*found)(void *context, size_t node),
                       void *context);

#endif
