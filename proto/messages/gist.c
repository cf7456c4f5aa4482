#include "proto/messages/gist.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "proto/frame.h"
#include "proto/messages/past.h"

const char *const order_names[ORDERS] = {"state", "name", "queue", "rate", "wait", "turns"};

void gist_judge(struct gist *gist)
{
    if (gist->lost || gist->has_lasting_finding || gist->findings->overlap ||
        gist->findings->overtake)
        gist->severity = SEVERITY_TROUBLE;
    else if (!gist->consistent || gist->turned_away >= MANY_TURNED_AWAY ||
             finding_total(gist->findings))
        gist->severity = SEVERITY_WARNING;
    else
        gist->severity = gist->unaudited || gist->unrecorded ? SEVERITY_UNKNOWN : SEVERITY_FINE;
}

struct gist gist_of(const Fairlock__Lock *lock)
{
    const Fairlock__Audit *audit = lock->audit;
    struct gist gist = {.lock = lock,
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
    gist_judge(&gist);
    return gist;
}

enum order order_named(const char *name)
{
    enum order order = BY_STATE;
    while (*name && order < ORDERS && strcmp(name, order_names[order]) != 0)
        order++;
    return order;
}

/* The highest comes first. Warnings can be many and old, so they do not push out locks in use. */
static uint64_t key_of(const struct gist *gist, enum order order)
{
    const bool ranks[] = {gist->severity == SEVERITY_TROUBLE, gist->holders || gist->waiters,
                          gist->in_use, gist->severity == SEVERITY_WARNING, !gist->removed};
    uint64_t state = 0;
    for (size_t i = 0; order == BY_STATE && i < sizeof ranks / sizeof *ranks; i++)
        state = state << 1 | ranks[i];
    const uint64_t keys[ORDERS] = {[BY_STATE] = state,
                                   [BY_QUEUE] = (uint64_t)gist->waiters << 32 | gist->holders,
                                   [BY_RATE] = gist->rate,
                                   [BY_WAIT] = gist->wait_p99_ns,
                                   [BY_TURNS] = gist->intervals};
    return keys[order];
}

static int compare(const void *left, const void *right, void *context)
{
    const struct gist *a = left;
    const struct gist *b = right;
    enum order order = *(const enum order *)context;
    uint64_t key_a = key_of(a, order);
    uint64_t key_b = key_of(b, order);
    if (key_a != key_b)
        return key_a > key_b ? -1 : 1;
    if (order == BY_STATE && a->used_ns != b->used_ns)
        return a->used_ns > b->used_ns ? -1 : 1;
    return fl_bytes_compare(a->name, b->name);
}

void gists_sort(struct gist *gists, size_t count, enum order order)
{
    if (count)
        qsort_r(gists, count, sizeof *gists, compare, &order);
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

void totals_add(Fairlock__Totals *totals, const struct gist *gist)
{
    totals->locks += !gist->removed;
    totals->in_use += gist->in_use;
    totals->holders += gist->holders;
    totals->waiters += gist->waiters;
    totals->rate += gist->rate;
    totals->trouble += gist->severity == SEVERITY_TROUBLE;
    totals->warnings += gist->severity == SEVERITY_WARNING;
    totals->intervals += gist->intervals;
    totals->unaudited += gist->unaudited;
    totals->unrecorded += gist->unrecorded;
    totals->wait_ns += gist->wait_ns;
    totals->hold_ns += gist->hold_ns;
    if (gist->outcomes)
        outcomes_add(totals->outcomes, gist->outcomes);
    finding_counts_add(totals->findings, gist->findings);
}
