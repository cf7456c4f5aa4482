#include "daemon/check/check.h"

#include <err.h>
#include <inttypes.h>
#include <sysexits.h>

#include "daemon/audit/by_key.h"
#include "proto/frame.h"
#include "proto/text/arguments.h"
#include "proto/text/json.h"

static const char help[] =
    "Usage: fairlockd check FILE [OPTIONS]\n"
    "\n"
    "Audit a saved trace, from `fairlock trace` or from any other lock. FILE has one JSON object\n"
    "a line, or one array of them, with at least lock, id, enter_ns and exit_ns; - is standard\n"
    "input. "
    "Exits with 0 if it is clean, 1 on a finding, and 65 if the file is bad.\n"
    "\n"
    "  --fcfs          the lock promises arrival order: report overtakes (as the trace says)\n"
    "  --permits N     how many holders the lock has room for (as the trace says, or 1)\n"
    "  --starvation D  report a wait longer than D that a later request overtook (10s)\n"
    "  --json          one JSON object, for programs\n"
    "\n"
    "Example:\n"
    "  fairlock stress --trace run.jsonl && fairlockd check run.jsonl\n";

enum {
    LISTED_OF_EACH_KIND = 5
};

struct checking {
    struct arena *arena;
    const struct traced_lock *lock;
    Fairlock__Audit *audit;
    struct tally tally;
};

static void note_finding(const struct checking *checking, enum finding_kind kind,
                         const struct interval *subject, const struct interval *other)
{
    if (++*finding_count(checking->audit->findings, kind) > LISTED_OF_EACH_KIND)
        return;
    struct party parties[] = {{.interval = *subject}, {.interval = other ? *other : *subject}};
    struct finding found = {.kind = kind, .parties = parties, .party_count = other ? 2 : 1};
    Fairlock__Finding *finding =
        describe_finding(checking->arena, kind, checking->lock->name,
                         explain_finding(&found, 0).text, found.party_count);
    finding->time_ns = subject->enter_ns;
    for (size_t i = 0; i < found.party_count; i++)
        finding->processes[i] = describe_involved(
            checking->arena, checking->lock->name,
            traced_label_of(checking->lock, &parties[i].interval), &parties[i].interval);
    checking->audit->recent_findings[checking->audit->n_recent_findings++] = finding;
}

static void on_violation(void *checking, enum violation kind, const struct interval *subject,
                         const struct interval *other)
{
    note_finding(checking, kind_of_violation(kind), subject, other);
}

static void on_checked(void *context, const struct interval *intervals, size_t count)
{
    struct checking *checking = context;
    for (const struct interval *each = intervals; each < intervals + count; each++) {
        tally_add(&checking->tally, each);
        if (each->died)
            note_finding(checking, FINDING_OWNER_DIED, each, NULL);
    }
}

static struct checker_rules rules_for(struct checker_rules asked, struct traced_settings traced)
{
    struct checker_rules rules = asked;
    if (!rules.permits)
        rules.permits = traced.permits ? traced.permits : 1;
    rules.first_come_first_served |= traced.first_come_first_served;
    rules.slice_entries = rules.first_come_first_served ? 0 : traced.slice_entries;
    rules.slice_ns = traced.slice_ns;
    rules.by_key &= rules.permits == 1 && !rules.slice_entries;
    rules.entries_race = rules.first_come_first_served && rules.permits > 1;
    return rules;
}

Fairlock__Audit *check_lock(struct arena *arena, struct traced_lock *lock,
                            struct checker_rules rules)
{
    Fairlock__Audit *audit = ARENA_NEW(arena, audit);
    audit->unaudited = lock->lost;
    audit->findings = ARENA_NEW(arena, finding_counts);
    audit->recent_findings = arena_array(arena, (size_t)FINDING_KINDS * LISTED_OF_EACH_KIND,
                                         sizeof(Fairlock__Finding *));
    rules.by_key = lock->has_keys;
    struct checking checking = {.arena = arena, .lock = lock, .audit = audit};
    struct checker *checker =
        checker_new(rules_for(rules, (struct traced_settings){0}),
                    (struct checker_listener){on_violation, on_checked, &checking});
    for (size_t i = 0; i < lock->intervals.count; i++)
        checker_add(checker, &lock->intervals.items[i]);
    intervals_free(&lock->intervals);
    /* A trace starts in the middle of things. */
    if (lock->settings_count)
        checker_note_gap(checker, lock->lost ? NOT_YET : lock->settings[0].from_ns);
    for (size_t i = 0; i < lock->settings_count; i++) {
        if (i > 0)
            checker_advance(checker, lock->settings[i].from_ns, &(struct intervals){0});
        checker_set_rules(checker, rules_for(rules, lock->settings[i]));
    }
    checker_advance(checker, NOT_YET, &(struct intervals){0});
    bool is_overwhelmed = checker_is_overwhelmed(checker);
    checker_free(checker);
    if (is_overwhelmed)
        return NULL;
    describe_tally(arena, &checking.tally, audit);
    return audit;
}

static void print_audit(const char *name, Fairlock__Audit *audit)
{
    printf("%s: %s turn%s audited", printable(name).text, count_text(audit->intervals).text,
           plural(audit->intervals));
    if (audit->unaudited)
        printf(", %s lost while tracing", count_text(audit->unaudited).text);
    printf("; findings: %s\n", finding_summary(audit->findings).text);
    for (size_t i = 0; i < audit->n_recent_findings; i++) {
        const Fairlock__Finding *finding = audit->recent_findings[i];
        printf("  %s at %s ns: %s\n", finding->kind, count_text(finding->time_ns).text,
               finding->message);
        for (size_t party = 0; party < finding->n_processes; party++) {
            const Fairlock__Involved *who = finding->processes[party];
            if (who->label.len)
                printf("    %s %" PRIu64 ": %s\n", who->pid ? "pid" : "id",
                       who->pid ? who->pid : who->id,
                       printable_bytes(who->label.data, who->label.len).text);
        }
    }
    uint64_t unlisted = finding_total(audit->findings) - audit->n_recent_findings;
    if (unlisted)
        printf("  and %s more\n", count_text(unlisted).text);
}

static bool check_all(const struct trace_file *trace, struct checker_rules rules, bool as_json)
{
    bool clean = true;
    json_t *locks = json_array();
    for (struct traced_lock *lock = trace->locks; lock; lock = lock->hh.next) {
        struct arena arena = {0};
        Fairlock__Audit *audit = check_lock(&arena, lock, rules);
        if (!audit)
            errx(EX_DATAERR, "%s: more than %d turns with keys hold or wait at one moment",
                 printable(lock->name).text, MOST_AT_ONCE);
        clean &= finding_total(audit->findings) == 0;
        if (as_json)
            json_array_append_new(locks, json_pack("{s:s,s:o}", "name", lock->name, "audit",
                                                   message_to_json(&audit->base)));
        else
            print_audit(lock->name, audit);
        if (rules.first_come_first_served && lock->without_doorway)
            warnx("%s: order is not audited for %s turn%s without request_ns and doorway_ns",
                  printable(lock->name).text, count_text(lock->without_doorway).text,
                  plural(lock->without_doorway));
        arena_free(&arena);
    }
    if (as_json)
        print_json(json_pack("{s:O}", "locks", locks));
    else if (!trace->locks)
        puts("0 turns audited");
    if (!trace->locks)
        warnx("the trace has no turns, so nothing was audited");
    json_decref(locks);
    return clean;
}

static struct trace_file read_or_exit(const char *path)
{
    bool is_input = strcmp(path, "-") == 0;
    FILE *file = is_input ? stdin : fopen(path, "re");
    if (!file)
        err(EX_DATAERR, "cannot open %s", printable(path).text);
    struct trace_file trace = trace_file_read(file);
    fclose(file);
    if (*trace.error.text) {
        trace_file_free(&trace);
        errx(EX_DATAERR, "%s: %s", is_input ? "standard input" : printable(path).text,
             printable(trace.error.text).text);
    }
    return trace;
}

int command_check(int count, char **words)
{
    enum {
        OPTION_FCFS = OPTION_FIRST_LONG,
        OPTION_PERMITS,
        OPTION_STARVATION,
        OPTION_JSON,
    };
    static const struct option options[] = {
        {"fcfs", no_argument, NULL, OPTION_FCFS},
        {"permits", required_argument, NULL, OPTION_PERMITS},
        {"starvation", required_argument, NULL, OPTION_STARVATION},
        {"json", no_argument, NULL, OPTION_JSON},
        {0},
    };
    struct command_line line = {
        .count = count, .words = words, .help = help, .long_options = options};
    struct checker_rules rules = {.starvation_ns = DEFAULT_STARVATION};
    bool as_json = false;
    for (int option; (option = next_option(&line)) != -1;) {
        if (option == OPTION_FCFS)
            rules.first_come_first_served = true;
        else if (option == OPTION_PERMITS)
            rules.permits = (uint32_t)number_option(&line, 1, UINT32_MAX);
        else if (option == OPTION_STARVATION)
            rules.starvation_ns = duration_option(&line);
        else
            as_json = true;
    }
    const char *path = next_operand(&line);
    if (!path)
        usage_error("the trace's file is missing; see --help");
    expect_no_operands(&line);
    struct trace_file trace = read_or_exit(path);
    bool clean = check_all(&trace, rules, as_json);
    trace_file_free(&trace);
    return finish_output(clean ? 0 : 1);
}
