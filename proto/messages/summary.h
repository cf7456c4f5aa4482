/* The few figures by which locks are ranked, chosen and summed. The daemon and its viewers share
 * these rules, so that a viewer can apply them itself to the full answer of an older daemon. */
#ifndef FAIRLOCK_PROTO_MESSAGES_SUMMARY_H
#define FAIRLOCK_PROTO_MESSAGES_SUMMARY_H

#include <stdbool.h>

#include "proto/messages/arena.h"
#include "proto/messages/finding_kind.h"

/* So many requests giving up during one hold are no longer "ok". */
enum {
    MANY_TURNED_AWAY = 3
};

enum severity {
    SEVERITY_FINE,
    SEVERITY_UNKNOWN, /* no findings, but not everything was checked */
    SEVERITY_WARNING,
    SEVERITY_TROUBLE,
};

/* As View.order in fairlock.proto. */
enum order {
    BY_STATE,
    BY_NAME,
    BY_QUEUE,
    BY_RATE,
    BY_WAIT,
    BY_TURNS,
    ORDERS,
};

extern const char *const order_names[ORDERS];

struct summary {
    const void *lock; /* for the caller */
    ProtobufCBinaryData name;
    Fairlock__FindingCounts *findings;
    Fairlock__Outcomes *outcomes; /* NULL from a daemon of release 1.0 */
    uint64_t turned_away;
    uint64_t intervals, unaudited, unrecorded, wait_ns, hold_ns;
    uint64_t rate;
    uint64_t wait_p99_ns; /* of the last second, or else of all time */
    uint64_t used_ns;
    uint32_t holders, waiters;
    bool lost, has_lasting_finding, consistent, in_use, removed;
    enum severity severity; /* see summary_judge */
};

/* Fills in the severity from the rest. */
void summary_judge(struct summary *summary);

/* The message must have an audit. */
struct summary summary_of(const Fairlock__Lock *lock);

/* ORDERS if there is none of that name. */
enum order order_named(const char *name);

void summaries_sort(struct summary *summaries, size_t count, enum order order);

/* In any ASCII case. */
bool name_contains(ProtobufCBinaryData name, const char *part);

Fairlock__Totals *totals_new(struct arena *arena);
void totals_add(Fairlock__Totals *totals, const struct summary *summary);

#endif
