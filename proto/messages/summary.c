#include "proto/messages/summary.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "proto/frame.h"
#include "proto/messages/past.h"

const char *const order_names[ORDERS] = {"state", "name", "queue", "rate", "wait", "turns"};

void summary_judge(struct summary *summary)
{
    if (summary->lost || summary->has_lasting_finding || summary->findings->overlap ||
        summary->findings->overtake)
        summary->severity = SEVERITY_TROUBLE;
    else if (!summary->consistent || summary->turned_away >= MANY_TURNED_AWAY ||
             finding_total(summary->findings))
        summary->severity = SEVERITY_WARNING;
    else
        summary->severity =
            summary->unaudited || summary->unrecorded ? SEVERITY_UNKNOWN : SEVERITY_FINE;
}

struct summary summary_of(const Fairlock__Lock *lock)
{
    const Fairlock__Audit *audit = lock->audit;
    struct summary summary = {.lock = lock,
                              .name = lock->name,
                              .findings = audit->findings,
                              .outcomes = audit->outcomes,
                              .turned_away = audit->turned_away,
                              .intervals = audit->intervals,
                              .unaudited = audit->unaudited,
                              .unrecorded = audit->unrecorded,
                              .wait_ns = audit->wait->sum_ns,
                              .hold_ns = audit->hold->sum_ns,
                              .rate = audit->recent->rate,
                              .wait_p99_ns = audit->recent->wait_p99_ns ? audit->recent->wait_p99_ns
                                                                        : audit->wait->p99_ns,
                              .used_ns = audit->used_ns,
                              .holders = lock->holder_count,
                              .waiters = lock->waiter_count,
                              .lost = *lock->problem,
                              .has_lasting_finding = audit->n_active,
                              .consistent = lock->consistent,
                              .in_use = !lock->idle,
                              .removed = lock->removed};
    summary_judge(&summary);
    return summary;
}

enum order order_named(const char *name)
{
    enum order order = BY_STATE;
    while (*name && order < ORDERS && strcmp(name, order_names[order]) != 0)
        order++;
    return order;
}

/* The highest comes first. Warnings can be many and old, so they do not push out locks in use. */
static uint64_t key_of(const struct summary *summary, enum order order)
{
    const bool ranks[] = {summary->severity == SEVERITY_TROUBLE,
                          summary->holders || summary->waiters, summary->in_use,
                          summary->severity == SEVERITY_WARNING, !summary->removed};
    uint64_t state = 0;
    for (size_t i = 0; order == BY_STATE && i < sizeof ranks / sizeof *ranks; i++)
        state = state << 1 | ranks[i];
    const uint64_t keys[ORDERS] = {[BY_STATE] = state,
                                   [BY_QUEUE] = (uint64_t)summary->waiters << 32 | summary->holders,
                                   [BY_RATE] = summary->rate,
                                   [BY_WAIT] = summary->wait_p99_ns,
                                   [BY_TURNS] = summary->intervals};
    return keys[order];
}

static int compare(const void *left, const void *right, void *context)
{
    const struct summary *a = left;
    const struct summary *b = right;
    enum order order = *(const enum order *)context;
    uint64_t key_a = key_of(a, order);
    uint64_t key_b = key_of(b, order);
    if (key_a != key_b)
        return key_a > key_b ? -1 : 1;
    if (order == BY_STATE && a->used_ns != b->used_ns)
        return a->used_ns > b->used_ns ? -1 : 1;
    return fl_bytes_compare(a->name, b->name);
}

void summaries_sort(struct summary *summaries, size_t count, enum order order)
{
    if (count)
        qsort_r(summaries, count, sizeof *summaries, compare, &order);
}

bool name_contains(ProtobufCBinaryData name, const char *part)
{
    size_t length = strlen(part);
    for (size_t at = 0; length && at + length <= name.len; at++) {
        if (strncasecmp((const char *)name.data + at, part, length) == 0)
            return true;
    }
    return length == 0;
}

Fairlock__Totals *totals_new(struct arena *arena)
{
    Fairlock__Totals *totals = ARENA_NEW(arena, totals);
    totals->findings = ARENA_NEW(arena, finding_counts);
    totals->outcomes = ARENA_NEW(arena, outcomes);
    return totals;
}

void totals_add(Fairlock__Totals *totals, const struct summary *summary)
{
    totals->locks += !summary->removed;
    totals->in_use += summary->in_use;
    totals->holders += summary->holders;
    totals->waiters += summary->waiters;
    totals->rate += summary->rate;
    totals->trouble += summary->severity == SEVERITY_TROUBLE;
    totals->warnings += summary->severity == SEVERITY_WARNING;
    totals->intervals += summary->intervals;
    totals->unaudited += summary->unaudited;
    totals->unrecorded += summary->unrecorded;
    totals->wait_ns += summary->wait_ns;
    totals->hold_ns += summary->hold_ns;
    if (summary->outcomes)
        outcomes_add(totals->outcomes, summary->outcomes);
    finding_counts_add(totals->findings, summary->findings);
}
