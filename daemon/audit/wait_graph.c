#include "daemon/audit/wait_graph.h"

static void mark_holders(const struct wait_graph *graph)
{
    for (size_t i = 0; i < graph->node_count; i++)
        graph->nodes[i].stuck &= !graph->nodes[i].holding;
    for (size_t i = 0; i < graph->link_count; i++) {
        const struct wait_link *link = &graph->links[i];
        if (graph->nodes[link->waiter].stuck) {
            graph->nodes[link->holder].stuck = true;
            graph->nodes[link->holder].next = link->waiter;
        }
    }
}

/* Frees the waiters among nodes[first..end) that stuck holders cannot keep out. */
static bool free_waiters(struct wait_node *nodes, size_t first, size_t end)
{
    uint32_t stuck_holders = 0;
    size_t culprit = first;
    uint64_t first_writer = UINT64_MAX;
    for (size_t i = first; i < end; i++) {
        if (!nodes[i].stuck)
            continue;
        if (nodes[i].holding) {
            stuck_holders += nodes[i].extra_permits + 1;
            culprit = i;
        }
        uint64_t rank = nodes[i].holding ? 0 : nodes[i].rank;
        if (!nodes[i].shared && rank < first_writer)
            first_writer = rank;
    }
    /* Nobody passes a request for more permits than the stuck holders leave. */
    uint64_t first_too_large = UINT64_MAX;
    for (size_t i = first; i < end && stuck_holders > 0; i++) {
        if (!nodes[i].holding && nodes[i].rank < first_too_large &&
            stuck_holders + nodes[i].extra_permits >= nodes[i].permits)
            first_too_large = nodes[i].rank;
    }
    bool freed = false;
    for (size_t i = first; i < end; i++) {
        if (nodes[i].holding || !nodes[i].stuck)
            continue;
        /* Readers that hold keep another reader out only through a writer queued between. */
        nodes[i].stuck =
            first_too_large <= nodes[i].rank && (!nodes[i].shared || first_writer <= nodes[i].rank);
        nodes[i].next = culprit;
        freed |= !nodes[i].stuck;
    }
    return freed;
}

/* The same with keys, where one stuck rival that is ahead is enough. */
static bool free_waiters_by_key(struct wait_node *nodes, size_t first, size_t end)
{
    bool freed = false;
    for (size_t i = first; i < end; i++) {
        struct wait_node *waiter = &nodes[i];
        if (waiter->holding || !waiter->stuck)
            continue;
        waiter->stuck = false;
        /* Nodes are in order of ID, which breaks a tie of tickets. */
        for (size_t k = first; k < end && !(waiter->stuck && nodes[waiter->next].holding); k++) {
            bool is_ahead = nodes[k].holding || nodes[k].rank < waiter->rank + (k < i);
            if (k != i && nodes[k].stuck && is_ahead && !(nodes[k].shared && waiter->shared) &&
                fl_keys_meet(nodes[k].keys, waiter->keys)) {
                waiter->stuck = true;
                waiter->next = k;
            }
        }
        freed |= !waiter->stuck;
    }
    return freed;
}

/* Assumes that all are stuck, then frees those that are not, until none changes. */
static void mark_stuck(const struct wait_graph *graph)
{
    struct wait_node *nodes = graph->nodes;
    for (size_t i = 0; i < graph->node_count; i++) {
        nodes[i].stuck = true;
        nodes[i].walk = 0;
    }
    for (bool freed = true; freed;) {
        mark_holders(graph);
        freed = false;
        for (size_t first = 0, end = 0; first < graph->node_count; first = end) {
            while (end < graph->node_count && nodes[end].first == first)
                end++;
            freed |= (nodes[first].keys ? free_waiters_by_key : free_waiters)(nodes, first, end);
        }
    }
}

void wait_graph_cycles(const struct wait_graph *graph, void (*found)(void *context, size_t node),
                       void *context)
{
    struct wait_node *nodes = graph->nodes;
    mark_stuck(graph);
    for (size_t start = 0; start < graph->node_count; start++) {
        size_t at = start;
        for (; nodes[at].stuck && !nodes[at].walk; at = nodes[at].next)
            nodes[at].walk = start + 1;
        if (nodes[at].walk == start + 1)
            found(context, at);
    }
}
