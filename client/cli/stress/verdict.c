#include "client/cli/stress/verdict.h"

#include <stdio.h>
#include <string.h>

#include "client/cli/status_text.h"
#include "client/cli/stress/timeline.h"
#include "proto/messages/finding_kind.h"
#include "proto/text/terminal.h"
#include "shm/os/clock.h"

static const char *const meanings[FINDING_KINDS] = {
    [FINDING_OVERLAP] =
        "A process got in while another still held the lock: there is no exclusion.",
    [FINDING_OVERTAKE] = "A later arrival went first, though this lock promises arrival order.",
    [FINDING_STARVATION] = "A process was kept waiting while later arrivals went in.",
    [FINDING_STALL] = "The lock was free and wanted, yet nobody could get in.",
    [FINDING_DEADLOCK] = "Processes waited for each other in a circle.",
    [FINDING_LONG_HOLD] = "A process held the lock for too long.",
    [FINDING_OWNER_DIED] = "A holder died.",
    [FINDING_SEGMENT_LOST] = "Something deleted or damaged the lock during the run.",
};

static bool counter_is_right(const struct plan *plan, const struct outcome *outcome)
{
    /* With several inside at once nobody can repair the counter, so each kill may add one. */
    uint64_t slack = plan->permits > 1 ? outcome->kills : 0;
    return outcome->counter >= outcome->increments &&
           outcome->counter <= outcome->increments + slack && outcome->disturbed_reads == 0;
}

/* A worker killed inside has an interval, but may not have counted its turn. */
static bool all_accounted_for(const struct outcome *outcome)
{
    const Fairlock__Audit *audit = outcome->audit;
    return audit->unaudited == 0 && audit->intervals >= outcome->acquisitions &&
           audit->intervals <= outcome->acquisitions + audit->findings->owner_died;
}

static uint64_t unexpected(const struct outcome *outcome, enum finding_kind kind)
{
    uint64_t count = *finding_count(outcome->audit->findings, kind);
    if (kind == FINDING_BYPASSED)
        return 0; /* the lock did its job */
    return kind == FINDING_OWNER_DIED && count <= outcome->kills ? 0 : count;
}

bool is_clean(const struct plan *plan, const struct outcome *outcome)
{
    for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++) {
        if (unexpected(outcome, kind))
            return false;
    }
    return counter_is_right(plan, outcome) && all_accounted_for(outcome);
}

json_t *verdict_to_json(const struct plan *plan, const struct outcome *outcome)
{
    const struct {
        const char *key;
        uint64_t value;
    } counts[] = {
        {"processes", plan->processes},
        {"permits", plan->permits},
        {"acquisitions", outcome->acquisitions},
        {"increments", outcome->increments},
        {"counter", outcome->counter},
        {"disturbed_reads", outcome->disturbed_reads},
        {"kills", outcome->kills},
        {"stops", outcome->stops},
        {"elapsed_ns", outcome->elapsed_ns},
        {"cpu_ns", outcome->cpu_ns},
    };
    json_t *object = json_pack("{s:s,s:b,s:b}", "algorithm", plan->algorithm->name, "clean",
                               is_clean(plan, outcome), "interrupted", outcome->interrupted);
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++)
        json_object_set_new(object, counts[i].key, json_integer((json_int_t)counts[i].value));
    json_object_set_new(object, "audit", message_to_json(&outcome->audit->base));
    return object;
}

static void print_figures(const struct plan *plan, const struct outcome *outcome)
{
    const Fairlock__Audit *audit = outcome->audit;
    double seconds = (double)outcome->elapsed_ns / (double)FL_SECOND;
    printf("%s: %u process%s took %s turns in %s (%s a second)%s\n", plan->algorithm->name,
           plan->processes, plan->processes == 1 ? "" : "es",
           count_text(outcome->acquisitions).text, duration_text(outcome->elapsed_ns).text,
           count_text((uint64_t)((double)outcome->acquisitions / seconds)).text,
           outcome->interrupted ? ", until interrupted" : "");
    printf("  counter   %s after %s increments\n", count_text(outcome->counter).text,
           count_text(outcome->increments).text);
    printf("  audit     %s turns audited, %s unaudited\n", count_text(audit->intervals).text,
           count_text(audit->unaudited).text);
    printf("  waits     median %s, 99th percentile %s, longest %s\n",
           duration_text(audit->wait->p50_ns).text, duration_text(audit->wait->p99_ns).text,
           duration_text(audit->wait->max_ns).text);
    if (strcmp(plan->algorithm->name, "sliced") == 0)
        printf("  order     %s\n", order_of_slices(audit).text);
    else
        printf("  fairness  %.3f; the unluckiest waiter was overtaken %s time%s\n", audit->fairness,
               count_text(audit->max_overtaken).text, plural(audit->max_overtaken));
    if (plan->algorithm->weakness == FL_NEEDS_PARTNER)
        puts("  load      one process left half way");
    if (plan->algorithm->weakness == FL_UNFAIR)
        puts("  load      from half way, two processes shared a processor, one at low priority");
    if (plan->kill_every_ns)
        printf("  kills     %s, of which %s struck a holder\n", count_text(outcome->kills).text,
               count_text(audit->findings->owner_died).text);
    if (plan->stop_every_ns)
        printf("  stops     %s, of which %s cost a waiter its place\n",
               count_text(outcome->stops).text, count_text(audit->findings->bypassed).text);
    printf("  findings  %s\n\n", finding_summary(audit->findings).text);
}

static void print_example(const Fairlock__Audit *audit, enum finding_kind kind)
{
    for (size_t i = 0; i < audit->n_recent_findings; i++) {
        const Fairlock__Finding *finding = audit->recent_findings[i];
        if (strcmp(finding->kind, finding_name(kind)) == 0) {
            printf("  For example, %s.\n", printable(finding->message).text);
            print_timeline(finding);
            return;
        }
    }
}

static void print_faults(const struct plan *plan, const struct outcome *outcome)
{
    if (outcome->counter < outcome->increments)
        printf("- Lost updates: %s. Processes wrote over each other's increments.\n",
               count_text(outcome->increments - outcome->counter).text);
    else if (outcome->disturbed_reads)
        printf("- The counter changed under a shared holder %s times.\n",
               count_text(outcome->disturbed_reads).text);
    else if (!counter_is_right(plan, outcome))
        puts("- The counter is too high: a holder was not told of another's death.");
    if (!all_accounted_for(outcome))
        puts("- The audit did not see every turn, so it cannot vouch for the run.");
    for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++) {
        if (!unexpected(outcome, kind))
            continue;
        printf("- %s: %s\n", finding_name(kind), meanings[kind]);
        print_example(outcome->audit, kind);
    }
}

void print_verdict(const struct plan *plan, const struct outcome *outcome)
{
    print_figures(plan, outcome);
    if (is_clean(plan, outcome)) {
        print_toned(TONE_GOOD, "CLEAN");
        puts(": no turns overlapped, nobody was left stuck, and no update was lost.");
    } else {
        print_toned(TONE_BAD, "FAILED");
        puts(": the audit caught the lock at fault.");
        print_faults(plan, outcome);
    }
    if (!plan->algorithm->for_real_locks)
        printf("%s%s is here for study. %s.\nIts known weakness: %s.\n",
               is_clean(plan, outcome) ? "\n" : "", plan->algorithm->name, plan->algorithm->idea,
               plan->algorithm->caveat);
}
