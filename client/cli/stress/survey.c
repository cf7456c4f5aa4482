#include "client/cli/stress/survey.h"

#include <stdio.h>

#include "client/cli/stress/verdict.h"
#include "proto/messages/finding_kind.h"
#include "proto/text/table.h"
#include "shm/os/clock.h"

#define EACH_DURATION (500 * FL_MILLISECOND)
#define SHORT_STALL FL_SECOND
#define LOW_STARVATION FL_MILLISECOND

static bool is_known_weakness(const struct plan *plan, const struct outcome *outcome)
{
    enum fl_weakness weakness = plan->algorithm->weakness;
    Fairlock__FindingCounts *found = outcome->audit->findings;
    if (weakness == FL_OVERLAPS)
        return found->stall == 0;
    if (weakness == FL_SOUND || found->overlap || outcome->counter != outcome->increments)
        return false;
    return weakness != FL_UNFAIR || found->stall == 0;
}

static void add_observation(struct table *table, const struct plan *plan,
                            const struct outcome *outcome)
{
    Fairlock__Audit *audit = outcome->audit;
    const char *found = "clean";
    struct safe_text summary = finding_summary(audit->findings);
    if (!is_clean(plan, outcome))
        found = finding_total(audit->findings) ? summary.text : "turns unaccounted for";
    if (outcome->counter < outcome->increments)
        table_add(table, "%s, %s updates lost", found,
                  count_text(outcome->increments - outcome->counter).text);
    else if (audit->findings->starvation)
        table_add(table, "%s (over %s), overtaken up to %s times", found,
                  duration_text(plan->starvation_ns).text, count_text(audit->max_overtaken).text);
    else if (plan->algorithm->weakness != FL_SOUND && is_clean(plan, outcome))
        table_add(table, "clean this time");
    else
        table_add(table, "%s", found);
    table_tone(table, is_clean(plan, outcome) ? TONE_GOOD : TONE_BAD);
}

static struct plan plan_for(struct plan plan, const struct fl_algorithm *algorithm)
{
    plan.algorithm = algorithm;
    if (!plan.processes || algorithm->two_processes)
        plan.processes = 2;
    if (plan.iterations == FL_FOREVER && plan.duration_ns == FL_FOREVER)
        plan.duration_ns = EACH_DURATION;
    if (!plan.stall_ns)
        plan.stall_ns = SHORT_STALL;
    if (!plan.starvation_ns)
        plan.starvation_ns = algorithm->weakness == FL_UNFAIR ? LOW_STARVATION : DEFAULT_STARVATION;
    return plan;
}

int survey_algorithms(struct plan plan, bool as_json)
{
    struct table table = table_new("ALGORITHM", "PROMISE", "TURNS", "OBSERVED", NULL);
    json_t *results = json_array();
    bool surprised = false;
    bool interrupted = false;
    for (const struct fl_algorithm *const *each = fl_algorithms; *each && !interrupted; each++) {
        struct plan own = plan_for(plan, *each);
        struct outcome outcome = stress_run(&own);
        table_add(&table, "%s", (*each)->name);
        table_add(&table, "%s", (*each)->promise);
        table_add(&table, "%s", count_text(outcome.acquisitions).text);
        add_observation(&table, &own, &outcome);
        json_array_append_new(results, verdict_to_json(&own, &outcome));
        surprised |= !is_clean(&own, &outcome) && !is_known_weakness(&own, &outcome);
        interrupted = outcome.interrupted;
        link_close(&outcome.link);
    }
    if (as_json) {
        print_json(json_pack("{s:O}", "algorithms", results));
        table_free(&table);
    } else {
        table_print(&table, "");
        puts(surprised ? "\nAn algorithm showed a fault that it is not known to have."
                       : "\nEvery fault above is a known weakness; see `fairlock algorithms`.");
    }
    json_decref(results);
    return surprised;
}
