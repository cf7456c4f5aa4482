#include "daemon/record/findings.h"

#include <stdio.h>
#include <stdlib.h>

#include "daemon/record/output.h"
#include "daemon/results/sentences.h"
#include "proto/memory/memory.h"
#include "proto/text/moment.h"
#include "shm/os/clock.h"

/* For each lock and kind: a burst of 100 lines, then 10 a second. */
#define COST_OF_A_LINE (100 * FL_MILLISECOND)
#define BURST (100 * COST_OF_A_LINE)

static bool may_log(struct findings_of_kind *log)
{
    uint64_t now = fl_read_clock(CLOCK_MONOTONIC_COARSE);
    if (log->paid_until_ns >= now + BURST) {
        log->suppressed++;
        return false;
    }
    log->paid_until_ns = fl_max(log->paid_until_ns, now) + COST_OF_A_LINE;
    return true;
}

void findings_add(struct findings *findings, const struct audited_lock *lock,
                  const struct finding *found, bool is_logged)
{
    if (!findings->kinds[found->kind])
        findings->kinds[found->kind] = must(calloc(1, sizeof(struct findings_of_kind)));
    struct findings_of_kind *log = findings->kinds[found->kind];
    ++*finding_count(&findings->counts, found->kind);
    if (!may_log(log))
        return;
    size_t place = log->kept_count++ % KEPT_FINDINGS;
    struct arena *arena = &log->kept[place].arena;
    arena_free(arena);
    Fairlock__Finding *finding = describe_finding(
        arena, found->kind, lock->name, explain_finding(found, fl_now()).text, found->party_count);
    for (size_t i = 0; i < found->party_count; i++) {
        const struct party *party = &found->parties[i];
        char label[FL_LABEL_SIZE];
        party->lock->read_label(party->lock, &party->interval, label);
        finding->processes[i] =
            describe_involved(arena, party->lock->name, label, &party->interval);
    }
    finding->time = arena_text(arena, utc_text(fl_read_clock(CLOCK_REALTIME)).text);
    finding->time_ns = fl_now();
    finding->suppressed = log->suppressed;
    log->kept[place].finding = finding;
    log->suppressed = !is_logged || output_add(&finding->base) ? 0 : log->suppressed + 1;
}

static int by_time(const void *left, const void *right)
{
    uint64_t a = (*(Fairlock__Finding *const *)left)->time_ns;
    uint64_t b = (*(Fairlock__Finding *const *)right)->time_ns;
    return (a > b) - (a < b);
}

void findings_describe(const struct findings *findings, struct arena *arena, bool with_recent,
                       Fairlock__Audit *audit)
{
    audit->findings = ARENA_NEW(arena, finding_counts);
    ProtobufCMessage base = audit->findings->base;
    *audit->findings = findings->counts;
    audit->findings->base = base;
    if (!with_recent)
        return;
    audit->recent_findings =
        arena_array(arena, (size_t)FINDING_KINDS * KEPT_FINDINGS, sizeof(Fairlock__Finding *));
    for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++) {
        const struct findings_of_kind *log = findings->kinds[kind];
        for (size_t i = 0; log && i < fl_min(log->kept_count, KEPT_FINDINGS); i++)
            audit->recent_findings[audit->n_recent_findings++] = log->kept[i].finding;
    }
    qsort(audit->recent_findings, audit->n_recent_findings, sizeof(Fairlock__Finding *), by_time);
}

void findings_free(struct findings *findings)
{
    for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++) {
        for (size_t i = 0; findings->kinds[kind] && i < KEPT_FINDINGS; i++)
            arena_free(&findings->kinds[kind]->kept[i].arena);
        free(findings->kinds[kind]);
    }
}
