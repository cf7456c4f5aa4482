#include "daemon/record/ledger.h"

#include <err.h>
#include <uthash.h>
#include <utlist.h>

#include "daemon/record/figures.h"
#include "daemon/record/findings.h"
#include "daemon/record/packed_tally.h"
#include "proto/memory/memory.h"
#include "proto/messages/key_list.h"
#include "shm/os/clock.h"

enum {
    MOST_LATELY_USED = 100
};

struct account {
    UT_hash_handle hh;
    const struct audited_lock *lock;
    bool in_use;
    struct account *prev, *next; /* in one of the ledger's lists, while it has `figures` */
    struct figures *figures;
    struct packed_tally *packed; /* otherwise; or NULL if it never had any */
    uint64_t unaudited;
    struct findings findings;
    Fairlock__Outcomes outcomes;
    struct fl_ending *last_run; /* or NULL */
    struct fl_keys *last_run_keys;
    uint64_t last_success_at;
};

static struct account *account_of(const struct ledger *ledger, const struct audited_lock *lock)
{
    struct account *account;
    /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): a pointer's bytes */
    HASH_FIND_PTR(ledger->accounts, &lock, account);
    return must(account);
}

static void on_noticed(void *context, const struct audited_lock *lock)
{
    struct ledger *ledger = context;
    struct account *account = must(calloc(1, sizeof *account));
    account->lock = lock;
    /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): a pointer's bytes */
    HASH_ADD_PTR(ledger->accounts, lock, account);
}

static void unlist(struct ledger *ledger, struct account *account)
{
    if (account->in_use) {
        DL_DELETE(ledger->in_use, account);
    } else {
        DL_DELETE(ledger->lately_used, account);
        ledger->lately_used_count--;
    }
}

static void pack(struct ledger *ledger, struct account *account)
{
    unlist(ledger, account);
    account->packed = tally_pack(&account->figures->tally);
    figures_free(account->figures);
    free(account->figures);
    account->figures = NULL;
}

/* Makes it the newest of its list. */
static void unpack(struct ledger *ledger, struct account *account, bool in_use)
{
    if (account->figures)
        unlist(ledger, account);
    else
        account->figures = must(calloc(1, sizeof *account->figures));
    if (account->packed)
        tally_unpack(account->packed, &account->figures->tally);
    free(account->packed);
    account->packed = NULL;
    account->in_use = in_use;
    if (in_use) {
        DL_APPEND(ledger->in_use, account);
        return;
    }
    DL_APPEND(ledger->lately_used, account);
    if (++ledger->lately_used_count > MOST_LATELY_USED)
        pack(ledger, ledger->lately_used);
}

static void on_taken_up(void *ledger, const struct audited_lock *lock)
{
    unpack(ledger, account_of(ledger, lock), true);
}

static void on_let_go(void *ledger, const struct audited_lock *lock)
{
    unpack(ledger, account_of(ledger, lock), false);
}

static void on_checked(void *ledger, const struct audited_lock *lock,
                       const struct interval *intervals, size_t count)
{
    struct account *account = account_of(ledger, lock);
    if (!account->in_use)
        unpack(ledger, account, false);
    figures_add(account->figures, lock, intervals, count);
    /* A command's outcome comes from the journal. */
    for (const struct interval *each = intervals; each < intervals + count; each++) {
        account->outcomes.ok += each->of_command || each->died ? 0 : turns_of(each);
        account->outcomes.died += !each->of_command && each->died;
    }
}

static void on_ended(void *ledger, const struct audited_lock *lock, const struct fl_ending *ending,
                     const struct fl_keys *keys)
{
    struct account *account = account_of(ledger, lock);
    if (ending->flags & FL_ENDING_OF_LIBRARY)
        return;
    ++*outcome_count(&account->outcomes, ending->outcome);
    if (ending->outcome == FL_OK && !(ending->flags & FL_ENDING_HOLD_UNSEEN))
        account->last_success_at = fl_max(account->last_success_at, ending->ended_at);
    if (!account->last_run)
        account->last_run = must(malloc(sizeof *ending));
    *account->last_run = *ending;
    free(account->last_run_keys);
    account->last_run_keys = copy_keys(keys);
}

static void on_gave_up(void *ledger, const struct audited_lock *lock,
                       const uint64_t counts[FL_WAYS_TO_GIVE_UP])
{
    for (enum fl_outcome outcome = FL_BUSY; outcome < FL_OUTCOMES; outcome++)
        *outcome_count(&account_of(ledger, lock)->outcomes, outcome) += counts[outcome - FL_BUSY];
}

static void on_lost(void *ledger, const struct audited_lock *lock, uint64_t count)
{
    account_of(ledger, lock)->unaudited += count;
}

static void on_found(void *ledger, const struct audited_lock *lock, const struct finding *finding)
{
    findings_add(&account_of(ledger, lock)->findings, lock, finding, true);
    for (size_t i = 0; i < finding->party_count; i++) {
        const struct audited_lock *other = finding->parties[i].lock;
        if (brings_in_lock(finding, lock, i))
            findings_add(&account_of(ledger, other)->findings, other, finding, false);
    }
}

static struct audience *audience_of(struct ledger *ledger, const struct stat *file)
{
    for (size_t i = 0; i < ledger->audience_count; i++) {
        if (has_same_access(&ledger->audiences[i].file, file))
            return &ledger->audiences[i];
    }
    if (ledger->audience_count < MOST_AUDIENCES - 1)
        ledger->audiences[ledger->audience_count].file = *file;
    if (ledger->audience_count < MOST_AUDIENCES)
        ledger->audience_count++;
    return &ledger->audiences[ledger->audience_count - 1];
}

static void on_dropped(void *context, const struct audited_lock *lock)
{
    struct ledger *ledger = context;
    struct account *account = account_of(ledger, lock);
    struct audience *audience = audience_of(ledger, &lock->file);
    struct summary summary = {0};
    ledger_fill_summary(ledger, lock, false, &summary);
    audience->sums.intervals += summary.intervals;
    audience->sums.unaudited += summary.unaudited;
    audience->sums.unrecorded += summary.unrecorded;
    audience->sums.wait_ns += summary.wait_ns;
    audience->sums.hold_ns += summary.hold_ns;
    finding_counts_add(&audience->findings, summary.findings);
    outcomes_add(&audience->outcomes, summary.outcomes);
    free(account->last_run);
    free(account->last_run_keys);
    if (account->figures)
        pack(ledger, account);
    HASH_DEL(ledger->accounts, account);
    findings_free(&account->findings);
    free(account->packed);
    free(account);
}

struct listener ledger_listener(struct ledger *ledger)
{
    return (struct listener){.noticed = on_noticed,
                             .taken_up = on_taken_up,
                             .let_go = on_let_go,
                             .checked = on_checked,
                             .lost = on_lost,
                             .ended = on_ended,
                             .gave_up = on_gave_up,
                             .found = on_found,
                             .dropped = on_dropped,
                             .context = ledger};
}

void ledger_close_second(struct ledger *ledger)
{
    struct account *lists[] = {ledger->in_use, ledger->lately_used};
    uint64_t now = fl_now();
    for (size_t i = 0; i < sizeof lists / sizeof(struct account *); i++) {
        for (struct account *account = lists[i]; account; account = account->next)
            figures_close_second(account->figures, account->unaudited, now);
    }
}

Fairlock__Audit *ledger_describe(const struct ledger *ledger, const struct audited_lock *lock,
                                 struct arena *arena, bool in_focus, bool timeline)
{
    static struct figures bare;
    struct account *account = account_of(ledger, lock);
    const struct figures *figures = account->figures ? account->figures : &bare;
    if (!account->figures)
        tally_unpack(account->packed ? account->packed : &(struct packed_tally){0}, &bare.tally);
    Fairlock__Audit *audit = ARENA_NEW(arena, audit);
    figures_describe(figures, arena, audit);
    audit->unaudited = account->unaudited;
    audit->unrecorded = lock->unrecorded;
    audit->outcomes = ARENA_NEW(arena, outcomes);
    outcomes_add(audit->outcomes, &account->outcomes);
    audit->last_run = account->last_run
                          ? describe_ending(arena, account->last_run, account->last_run_keys)
                          : NULL;
    audit->last_success_at = account->last_success_at;
    findings_describe(&account->findings, arena, in_focus, audit);
    if (in_focus)
        figures_describe_processes(figures, arena, audit);
    if (in_focus && timeline)
        figures_describe_timeline(figures, arena, audit);
    return audit;
}

void ledger_fill_summary(const struct ledger *ledger, const struct audited_lock *lock,
                         bool with_wait, struct summary *summary)
{
    struct account *account = account_of(ledger, lock);
    summary->findings = &account->findings.counts;
    summary->outcomes = &account->outcomes;
    summary->unaudited = account->unaudited;
    summary->unrecorded = lock->unrecorded;
    if (account->packed) {
        summary->intervals = account->packed->hold.count;
        summary->wait_ns = account->packed->wait.sum;
        summary->hold_ns = account->packed->hold.sum;
        summary->wait_p99_ns = account->packed->wait_p99_ns;
    } else if (account->figures) {
        const struct tally *tally = &account->figures->tally;
        struct second last = figures_last_second(account->figures);
        summary->intervals = tally_count(tally);
        summary->wait_ns = tally->wait.sum;
        summary->hold_ns = tally->hold.sum;
        summary->rate = last.rate;
        summary->wait_p99_ns = last.wait_p99_ns || !with_wait
                                   ? last.wait_p99_ns
                                   : histogram_percentile(&tally->wait, 99);
    }
}

void ledger_add_dropped(struct ledger *ledger, const struct fl_peer *peer, Fairlock__Totals *totals)
{
    for (size_t i = 0; i < ledger->audience_count; i++) {
        struct summary sums = ledger->audiences[i].sums;
        sums.findings = &ledger->audiences[i].findings;
        sums.outcomes = &ledger->audiences[i].outcomes;
        sums.removed = true;
        if (!peer || fl_peer_may_open(peer, &ledger->audiences[i].file))
            totals_add(totals, &sums);
    }
}

void ledger_print_totals(struct ledger *ledger)
{
    struct arena arena = {0};
    Fairlock__Totals *totals = totals_new(&arena);
    ledger_add_dropped(ledger, NULL, totals);
    uint64_t findings = finding_total(totals->findings);
    warnx("stopping: %s turns audited, %s unaudited, %s finding%s",
          count_text(totals->intervals).text, count_text(totals->unaudited).text,
          count_text(findings).text, plural(findings));
    arena_free(&arena);
}
