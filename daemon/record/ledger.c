#include "daemon/record/ledger.h"

#include <err.h>
#include <uthash.h>

#include "daemon/record/figures.h"
#include "daemon/record/findings.h"
#include "proto/memory/memory.h"
#include "shm/os/clock.h"

struct account {
    UT_hash_handle hh;
    const struct audited_lock *lock;
    struct figures figures;
    struct findings findings;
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

static void on_checked(void *ledger, const struct audited_lock *lock,
                       const struct interval *intervals, size_t count)
{
    figures_add(&account_of(ledger, lock)->figures, lock, intervals, count);
}

static void on_lost(void *ledger, const struct audited_lock *lock, uint64_t count)
{
    account_of(ledger, lock)->figures.unaudited += count;
}

static void on_found(void *ledger, const struct audited_lock *lock, const struct finding *finding)
{
    findings_add(&account_of(ledger, lock)->findings, lock, finding);
}

static void on_dropped(void *context, const struct audited_lock *lock)
{
    struct ledger *ledger = context;
    struct account *account = account_of(ledger, lock);
    ledger->dropped.intervals += tally_count(&account->figures.tally);
    ledger->dropped.unaudited += account->figures.unaudited;
    ledger->dropped.findings += finding_total(&account->findings.counts);
    HASH_DEL(ledger->accounts, account);
    figures_free(&account->figures);
    findings_free(&account->findings);
    free(account);
}

struct listener ledger_listener(struct ledger *ledger)
{
    return (struct listener){.noticed = on_noticed,
                             .checked = on_checked,
                             .lost = on_lost,
                             .found = on_found,
                             .dropped = on_dropped,
                             .context = ledger};
}

void ledger_close_second(struct ledger *ledger)
{
    for (struct account *account = ledger->accounts; account; account = account->hh.next)
        figures_close_second(&account->figures, fl_now());
}

Fairlock__Audit *ledger_describe(const struct ledger *ledger, const struct audited_lock *lock,
                                 struct arena *arena, bool in_focus, bool timeline)
{
    const struct account *account = account_of(ledger, lock);
    Fairlock__Audit *audit = ARENA_NEW(arena, audit);
    figures_describe(&account->figures, arena, audit);
    findings_describe(&account->findings, arena, in_focus, audit);
    if (in_focus)
        figures_describe_processes(&account->figures, arena, audit);
    if (in_focus && timeline)
        figures_describe_timeline(&account->figures, arena, audit);
    return audit;
}

void ledger_print_totals(const struct ledger *ledger)
{
    warnx("stopping: %s intervals audited, %s unaudited, %s finding%s",
          count_text(ledger->dropped.intervals).text, count_text(ledger->dropped.unaudited).text,
          count_text(ledger->dropped.findings).text, plural(ledger->dropped.findings));
}
