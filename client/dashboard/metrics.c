#include "client/dashboard/metrics.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "proto/frame.h"
#include "proto/messages/finding_kind.h"
#include "proto/messages/past.h"
#include "shm/os/clock.h"

/* Writes "NAME{lock="..."" and leaves the braces open. */
static void begin_sample(struct evbuffer *out, const char *name, const char *suffix,
                         const Fairlock__Lock *lock)
{
    struct safe_text text = valid_utf8_without_controls(lock->name.data, lock->name.len);
    evbuffer_add_printf(out, "%s%s{lock=\"", name, suffix);
    for (const char *next = text.text; *next;) {
        size_t plain = strcspn(next, "\\\"\n");
        evbuffer_add(out, next, plain);
        next += plain;
        if (*next)
            evbuffer_add_printf(out, "\\%c", *next == '\n' ? 'n' : *next);
        next += *next != '\0';
    }
    evbuffer_add_printf(out, lock->key.len ? "\",file=\"true\"" : "\"");
}

static void write_value(struct evbuffer *out, const char *name, const char *suffix,
                        const Fairlock__Lock *lock, double value)
{
    begin_sample(out, name, suffix, lock);
    evbuffer_add_printf(out, "} %.15g\n", value);
}

static void write_heading(struct evbuffer *out, const char *name, const char *type,
                          const char *help)
{
    evbuffer_add_printf(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

static double seconds(uint64_t ns)
{
    return (double)ns / 1e9;
}

/* A daemon of release 1.0 gives 0 for `most`. */
static double longest(Fairlock__Member *const *members, size_t count, bool holding, uint64_t most)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t ns = holding ? members[i]->held_ns : members[i]->waited_ns;
        most = ns > most ? ns : most;
    }
    return seconds(most);
}

struct scalar {
    const char *name;
    const char *type;
    const char *help;
    double value;
};

/* The lock's metric number `index`; its name is NULL after the last. */
static struct scalar scalar_of(const Fairlock__Lock *lock, size_t index)
{
    const Fairlock__Audit *audit = lock->audit;
    const struct scalar scalars[] = {
        {"fairlock_holders", "gauge", "Processes that hold it.", lock->holder_count},
        {"fairlock_waiters", "gauge", "Processes in the queue.", lock->waiter_count},
        {"fairlock_permits", "gauge", "Holders that the lock has room for.", lock->permits},
        {"fairlock_consistent", "gauge", "0 from a holder's death until it is repaired.",
         lock->consistent},
        {"fairlock_current_hold_seconds", "gauge", "How long the present holder has had it.",
         longest(lock->holders, lock->n_holders, true, lock->longest_hold_ns)},
        {"fairlock_current_wait_seconds", "gauge", "How long the front of the queue has waited.",
         longest(lock->waiters, lock->n_waiters, false, lock->longest_wait_ns)},
        {"fairlock_turned_away", "gauge", "Requests that gave up during the present hold.",
         (double)audit->turned_away},
        {"fairlock_last_success_timestamp_seconds", "gauge",
         "When a command last ended as ok; 0 if none has.", seconds(audit->last_success_at)},
        {"fairlock_fairness_ratio", "gauge", "Share of turns that overtook no waiter.",
         audit->fairness},
        {"fairlock_intervals_total", "counter", "Turns audited.", (double)audit->intervals},
        {"fairlock_unaudited_intervals_total", "counter",
         "Turns lost before they could be audited.", (double)audit->unaudited},
        {"fairlock_unrecorded_entries_total", "counter", "Turns taken with the audit off.",
         (double)audit->unrecorded},
        {0},
    };
    return scalars[index];
}

static void write_scalars(struct evbuffer *out, const struct listing *listing)
{
    struct scalar metric;
    for (size_t index = 0; (metric = scalar_of(listing->locks[0], index)).name; index++) {
        write_heading(out, metric.name, metric.type, metric.help);
        for (size_t i = 0; i < listing->count; i++)
            write_value(out, metric.name, "", listing->locks[i],
                        scalar_of(listing->locks[i], index).value);
    }
}

static uint64_t count_of(const Fairlock__Lock *lock, enum finding_kind kind)
{
    return *finding_count(lock->audit->findings, kind);
}

static uint64_t is_active(const Fairlock__Lock *lock, enum finding_kind kind)
{
    bool active = kind == FINDING_SEGMENT_LOST && *lock->problem;
    for (size_t i = 0; i < lock->audit->n_active; i++)
        active |= strcmp(lock->audit->active[i], finding_name(kind)) == 0;
    return active;
}

static void write_by_kind(struct evbuffer *out, const struct listing *listing, const char *name,
                          uint64_t (*value)(const Fairlock__Lock *, enum finding_kind))
{
    for (size_t i = 0; i < listing->count; i++) {
        for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++) {
            begin_sample(out, name, "", listing->locks[i]);
            evbuffer_add_printf(out, ",kind=\"%s\"} %" PRIu64 "\n", finding_name(kind),
                                value(listing->locks[i], kind));
        }
    }
}

static void write_outcomes(struct evbuffer *out, const struct listing *listing)
{
    write_heading(out, "fairlock_requests_total", "counter", "Requests, by how they ended.");
    for (size_t i = 0; i < listing->count; i++) {
        Fairlock__Outcomes *counts = listing->locks[i]->audit->outcomes;
        for (enum fl_outcome outcome = 0; counts && outcome < FL_OUTCOMES; outcome++) {
            begin_sample(out, "fairlock_requests_total", "", listing->locks[i]);
            evbuffer_add_printf(out, ",outcome=\"%s\"} %" PRIu64 "\n", outcome_name(outcome),
                                *outcome_count(counts, outcome));
        }
    }
}

static void write_histogram(struct evbuffer *out, const char *name, const Fairlock__Lock *lock,
                            const Fairlock__Distribution *spread)
{
    static const double long_bounds[] = {30,   60,   120,   300,   600,  1800,
                                         3600, 7200, 21600, 43200, 86400};
    size_t long_count =
        (size_t)fl_min(spread->n_long_buckets, sizeof long_bounds / sizeof *long_bounds);
    double bound = seconds(1024);
    for (size_t i = 0, j = 0; i < spread->n_buckets || j < long_count;) {
        bool is_long = i == spread->n_buckets || (j < long_count && long_bounds[j] < bound);
        begin_sample(out, name, "_bucket", lock);
        evbuffer_add_printf(out, ",le=\"%.15g\"} %" PRIu64 "\n", is_long ? long_bounds[j] : bound,
                            is_long ? spread->long_buckets[j] : spread->buckets[i]);
        j += is_long;
        i += !is_long;
        bound *= is_long ? 1 : 4;
    }
    begin_sample(out, name, "_bucket", lock);
    evbuffer_add_printf(out, ",le=\"+Inf\"} %" PRIu64 "\n", lock->audit->intervals);
    write_value(out, name, "_sum", lock, seconds(spread->sum_ns));
    write_value(out, name, "_count", lock, (double)lock->audit->intervals);
}

static void write_locks(struct evbuffer *out, const struct listing *listing)
{
    write_scalars(out, listing);
    write_outcomes(out, listing);
    write_heading(out, "fairlock_findings_total", "counter", "Findings of the audit.");
    write_by_kind(out, listing, "fairlock_findings_total", count_of);
    write_heading(out, "fairlock_finding_active", "gauge", "1 while a finding's cause lasts.");
    write_by_kind(out, listing, "fairlock_finding_active", is_active);
    write_heading(out, "fairlock_wait_seconds", "histogram", "Time from request to entry.");
    for (size_t i = 0; i < listing->count; i++)
        write_histogram(out, "fairlock_wait_seconds", listing->locks[i],
                        listing->locks[i]->audit->wait);
    write_heading(out, "fairlock_hold_seconds", "histogram", "Time from entry to exit.");
    for (size_t i = 0; i < listing->count; i++)
        write_histogram(out, "fairlock_hold_seconds", listing->locks[i],
                        listing->locks[i]->audit->hold);
}

static void write_totals(struct evbuffer *out, const Fairlock__Totals *totals, size_t listed)
{
    const struct scalar scalars[] = {
        {"locks", "gauge", "Locks that exist.", (double)totals->locks},
        {"locks_in_use", "gauge", "Locks that some process has open.", (double)totals->in_use},
        {"locks_in_trouble", "gauge", "Locks that are lost or stuck, or have broken a promise.",
         (double)totals->trouble},
        {"locks_omitted", "gauge", "Locks that have no series of their own.",
         (double)fl_elapsed(listed, totals->locks)},
        {"holders", "gauge", "Processes that hold any lock.", (double)totals->holders},
        {"waiters", "gauge", "Processes in any queue.", (double)totals->waiters},
        {"intervals_total", "counter", "Turns audited.", (double)totals->intervals},
        {"unaudited_intervals_total", "counter", "Turns lost before they could be audited.",
         (double)totals->unaudited},
        {"unrecorded_entries_total", "counter", "Turns taken with the audit off.",
         (double)totals->unrecorded},
        {"wait_seconds_total", "counter", "Time spent waiting.", seconds(totals->wait_ns)},
        {"hold_seconds_total", "counter", "Time spent holding.", seconds(totals->hold_ns)},
    };
    for (size_t i = 0; i < sizeof scalars / sizeof *scalars; i++) {
        char name[64];
        snprintf(name, sizeof name, "fairlock_namespace_%s", scalars[i].name);
        write_heading(out, name, scalars[i].type, scalars[i].help);
        evbuffer_add_printf(out, "%s %.15g\n", name, scalars[i].value);
    }
    write_heading(out, "fairlock_namespace_findings_total", "counter", "Findings on any lock.");
    for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++)
        evbuffer_add_printf(out, "fairlock_namespace_findings_total{kind=\"%s\"} %" PRIu64 "\n",
                            finding_name(kind), *finding_count(totals->findings, kind));
    write_heading(out, "fairlock_namespace_requests_total", "counter",
                  "Requests, by how they ended.");
    for (enum fl_outcome outcome = 0; totals->outcomes && outcome < FL_OUTCOMES; outcome++)
        evbuffer_add_printf(out, "fairlock_namespace_requests_total{outcome=\"%s\"} %" PRIu64 "\n",
                            outcome_name(outcome), *outcome_count(totals->outcomes, outcome));
}

/* Names that come and go would each leave dozens of dead series in Prometheus. But a job that is
 * run again and again has its lock removed each time too. */
static bool deserves_series(const Fairlock__Lock *lock)
{
    const Fairlock__Audit *audit = lock->audit;
    return !lock->removed || finding_total(audit->findings) ||
           (audit->last_run && (lock->key.len || audit->intervals != 1));
}

/* A file that was deleted and made again is two locks, but Prometheus takes a series only once. */
static bool has_namesake(const Fairlock__Lock *lock, const Fairlock__Lock **others, size_t count)
{
    for (size_t i = 0; lock->key.len && i < count; i++) {
        if (others[i]->key.len && fl_bytes_compare(others[i]->name, lock->name) == 0)
            return true;
    }
    return false;
}

void write_metrics(struct evbuffer *out, const struct status *status, const struct wish *wish)
{
    write_heading(out, "fairlock_daemon_up", "gauge", "1 if fairlockd answered.");
    evbuffer_add_printf(out, "fairlock_daemon_up %d\n", status != NULL);
    if (!status)
        return;
    struct listing listing = listing_of(status, wish);
    size_t kept = 0;
    size_t existing = 0;
    for (size_t i = 0; i < listing.count; i++) {
        const Fairlock__Lock *lock = listing.locks[i];
        existing += !lock->removed;
        if (deserves_series(lock) && !has_namesake(lock, listing.locks, kept))
            listing.locks[kept++] = lock;
    }
    listing.count = kept;
    write_totals(out, listing.totals, existing);
    if (listing.count)
        write_locks(out, &listing);
    listing_free(&listing);
}
