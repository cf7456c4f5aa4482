#include "client/cli/status_text.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "proto/messages/finding_kind.h"
#include "proto/messages/key_list.h"
#include "proto/messages/lock_message.h"
#include "proto/messages/past.h"
#include "proto/spool/places.h"
#include "proto/text/moment.h"
#include "proto/text/table.h"

static bool is_sliced(const Fairlock__Lock *lock)
{
    return strcmp(lock->algorithm, "sliced") == 0;
}

static void add_audit_cells(struct table *table, Fairlock__Audit *audit)
{
    if (!audit) {
        table_add(table, "-");
        table_add(table, "-");
        table_add(table, "not audited");
        return;
    }
    table_add(table, "%s", count_text(audit->intervals).text);
    table_add(table, "%s", count_text(unaudited_turns(audit)).text);
    table_add(table, "%s", finding_summary(audit->findings).text);
    if (finding_total(audit->findings))
        table_tone(table, TONE_BAD);
}

static void print_overview(const struct status *status)
{
    struct table table = table_new("LOCK", "ALGORITHM", "PERMITS", "HOLDING", "WAITING", "AUDITED",
                                   "UNAUDITED", "FINDINGS", NULL);
    for (size_t i = 0; i < status->count; i++) {
        const Fairlock__Lock *lock = status->locks[i];
        table_add(&table, "%s", printable_field(lock->name).text);
        table_add(&table, "%s", *lock->algorithm ? printable(lock->algorithm).text : "?");
        table_add(&table, "%u", lock->permits);
        table_add(&table, "%u", lock->holder_count);
        table_add(&table, "%u", lock->waiter_count);
        add_audit_cells(&table, lock->audit);
    }
    table_print(&table, "");
}

static void add_member(struct table *table, const Fairlock__Lock *lock,
                       const Fairlock__Member *member, size_t place)
{
    const char *stopped = member->stopped ? " (stopped)" : "";
    uint64_t ns = place ? member->waited_ns : member->held_ns;
    if (member->outside)
        table_add(table, "holding, outside");
    else if (member->passed)
        table_add(table, "passed%s", stopped);
    else if (place)
        table_add(table, "waiting #%zu%s", place, stopped);
    else
        table_add(table, "holding%s", stopped);
    table_tone(table, member->stopped ? TONE_BAD : TONE_PLAIN);
    table_add(table, "%s", ns ? duration_text(ns).text : "-");
    table_add(table, "%s",
              (lock->permits > 1 ? name_permits(member) : printable(member->mode)).text);
    table_add(table, member->pid ? "%u" : "-", member->pid);
    if (has_keys(lock))
        table_add(table, "%s", name_keys(member->keys, member->n_keys).text);
    table_add(table, "%s",
              member->outside && member->pid && !member->label.len
                  ? "(has ended; the lock lives on in a descriptor that it shared)"
                  : printable_field(member->label).text);
}

static void print_queue(const Fairlock__Lock *lock)
{
    struct table table =
        table_new("STATE", "FOR", lock->permits > 1 ? "PERMIT" : "MODE", "PID",
                  has_keys(lock) ? "KEYS" : "LABEL", has_keys(lock) ? "LABEL" : NULL, NULL);
    for (size_t i = 0; i < lock->n_holders; i++)
        add_member(&table, lock, lock->holders[i], 0);
    for (size_t i = 0; i < lock->n_waiters; i++)
        add_member(&table, lock, lock->waiters[i], i + 1);
    table_print(&table, "  ");
    for (size_t i = 0; i < lock->n_holders; i++) {
        if (lock->holders[i]->remaining_count || lock->holders[i]->min_hold_left_ns)
            printf("  the hold of pid %u is kept until the end of %s\n", lock->holders[i]->pid,
                   name_remaining(lock->holders[i]).text);
    }
}

static void print_state(const Fairlock__Lock *lock)
{
    bool has_queue = lock->n_holders + lock->n_waiters > 0;
    bool ongoing = lock->audit && (lock->audit->n_active > 0 || lock->audit->turned_away);
    if (!has_queue && !ongoing && lock->consistent && !*lock->problem)
        return;
    printf("\n%s:\n", printable_field(lock->name).text);
    if (*lock->problem)
        printf("  %s\n", printable(lock->problem).text);
    else if (!lock->consistent)
        printf("  a holder died, and nobody has marked %s consistent since\n",
               has_keys(lock) ? "all of its keys" : "the lock");
    for (size_t i = 0; ongoing && i < lock->audit->n_active; i++)
        printf("  %s, right now\n", printable(lock->audit->active[i]).text);
    if (ongoing && lock->audit->turned_away)
        printf("  %s request%s gave up during this hold\n",
               count_text(lock->audit->turned_away).text, plural(lock->audit->turned_away));
    if (has_queue)
        print_queue(lock);
}

static void add_spread(struct table *table, const Fairlock__Distribution *spread)
{
    table_add(table, "%s / %s / %s", duration_text(spread->p50_ns).text,
              duration_text(spread->p99_ns).text, duration_text(spread->max_ns).text);
}

struct safe_text order_of_slices(const Fairlock__Audit *audit)
{
    struct safe_text text = {"kept; no turn went beyond its slice"};
    uint64_t excess = audit->findings->overtake;
    if (excess)
        sprintf(text.text, "broken; %s turn%s went beyond a slice", count_text(excess).text,
                plural(excess));
    return text;
}

/* A healthy `sliced` lock overtakes on most turns, so there the shares say more than fairness. */
static void add_figures(struct table *table, const Fairlock__Lock *lock,
                        const Fairlock__Process *process)
{
    table_add(table, "%s", count_text(process->acquisitions).text);
    add_spread(table, process->wait);
    add_spread(table, process->hold);
    table_add(table, "%s", count_text(process->max_overtaken).text);
    if (is_sliced(lock))
        table_add(table, "%.1f%%",
                  100 * (double)process->acquisitions / (double)lock->audit->intervals);
    else
        table_add(table, "%.3f", process->fairness);
    table_add(table, "%s", printable_field(process->label).text);
}

static void print_figures(const Fairlock__Lock *lock)
{
    const Fairlock__Audit *audit = lock->audit;
    struct table table =
        table_new("PID", "TURNS", "WAIT p50 / p99 / max", "HOLD p50 / p99 / max", "OVERTAKEN",
                  is_sliced(lock) ? "SHARE" : "FAIRNESS", "LABEL", NULL);
    table_add(&table, "all");
    add_figures(&table, lock,
                &(Fairlock__Process){.acquisitions = audit->intervals,
                                     .wait = audit->wait,
                                     .hold = audit->hold,
                                     .max_overtaken = audit->max_overtaken,
                                     .fairness = audit->fairness});
    for (size_t i = 0; i < audit->n_processes; i++) {
        table_add(&table, "%u", audit->processes[i]->pid);
        add_figures(&table, lock, audit->processes[i]);
    }
    putchar('\n');
    table_print(&table, "");
    if (is_sliced(lock))
        printf("\nFair order: %s.\n", order_of_slices(audit).text);
}

static void print_findings(const Fairlock__Audit *audit)
{
    struct table table = table_new("TIME", "FINDING", "WHAT HAPPENED", NULL);
    for (size_t i = 0; i < audit->n_recent_findings; i++) {
        table_add(&table, "%s", printable(audit->recent_findings[i]->time).text);
        table_add(&table, "%s", printable(audit->recent_findings[i]->kind).text);
        table_add(&table, "%s", printable(audit->recent_findings[i]->message).text);
    }
    putchar('\n');
    table_print(&table, "");
}

static void print_details(const struct status *status, const char *name)
{
    for (size_t i = 0; i < status->count; i++) {
        const Fairlock__Audit *audit = status->locks[i]->audit;
        print_state(status->locks[i]);
        if (name && audit && audit->last_run)
            printf("\nLast run: %s, %s, %s\n", local_text(audit->last_run->requested_at).text,
                   outcome_text(audit->last_run).text,
                   printable_field(audit->last_run->label).text);
        if (name && audit && audit->intervals)
            print_figures(status->locks[i]);
        if (name && audit && audit->n_recent_findings)
            print_findings(audit);
    }
}

/* Only if the table above does not add up to them. */
static void print_totals(const struct status *status, const Fairlock__Totals *totals)
{
    uint64_t shown = 0;
    for (size_t i = 0; i < status->count; i++) {
        const Fairlock__Audit *audit = status->locks[i]->audit;
        shown += audit ? audit->intervals + audit->unaudited : 0;
    }
    if (totals->findings && totals->intervals + totals->unaudited > shown)
        printf("\nIn all, with locks that have been removed: %s audited, %s unaudited; findings: "
               "%s\n",
               count_text(totals->intervals).text,
               count_text(totals->unaudited + totals->unrecorded).text,
               finding_summary(totals->findings).text);
}

void print_status(const struct status *status, const struct status *removed,
                  const struct fl_namespace *namespace, const Fairlock__StatusEnd *end,
                  const char *name)
{
    const char *space = namespace->name;
    if (status->count == 0 && name && !strchr(name, '/') && access(name, F_OK) == 0)
        printf("No lock named %s in namespace %s. For the file, write ./%s\n", printable(name).text,
               space, printable(name).text);
    else if (status->count == 0 && name)
        printf("No lock named %s in namespace %s.\n", printable(name).text, space);
    else if (status->count == 0)
        printf("No locks in namespace %s.\n", space);
    else
        print_overview(status);
    print_details(status, name);
    if (removed->count) {
        puts(name ? "\nIt was removed after use, or was in etcd (see status --etcd):"
                  : "\nTransient, and removed after use:");
        print_overview(removed);
        print_details(removed, name);
    }
    if (end && end->totals)
        print_totals(status, end->totals);
    if (!end && status->count)
        puts(will_get_daemon(namespace)
                 ? "\nYour daemon starts when you take a lock, and ends when it is idle."
                 : "\nNo daemon is running: locks work, but nothing audits them. Start fairlockd.");
}

void print_names(const struct status *status)
{
    for (size_t i = 0; i < status->count; i++)
        puts(printable_field(status->locks[i]->name).text);
}
