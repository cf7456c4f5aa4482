/* `fairlock history`. */
#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "client/dashboard/commands.h"
#include "client/dashboard/past_json.h"
#include "client/dashboard/unfinished.h"
#include "proto/frame.h"
#include "proto/messages/key_list.h"
#include "proto/messages/past.h"
#include "proto/text/arguments.h"
#include "proto/text/moment.h"
#include "proto/text/table.h"
#include "shm/os/clock.h"
#include "shm/os/fault_guard.h"

static const char help[] =
    "Usage: fairlock history [NAME] [OPTIONS]\n"
    "\n"
    "List past turns, oldest first and in local time: who asked, how long they waited and held,\n"
    "and how it ended. NAME may be the path of a file. fairlockd need not be running, but turns\n"
    "of flock and of transient locks are kept only once you have run it.\n"
    "\n"
    "  --since T, --until T  those that were waiting or holding at some time in between\n"
    "  --at T                or at that time; for a date alone, on that day\n"
    "  --failed              only those that did not end as ok\n"
    "  --last N              only the latest N (100, in a table with no time given)\n"
    "  --json                one JSON object, for programs\n"
    "  --history FILE        read that store, and ask no daemon\n"
    "  --namespace NAME      instead of $FAIRLOCK_NAMESPACE or your private namespace\n"
    "\n"
    "T is such as 03:00, 'yesterday 3am', monday, '2026-12-20 03:00', or 2h for two hours ago.\n"
    "\n"
    "Example:\n"
    "  fairlock history backup --at 3am\n";

enum {
    OPTION_SINCE = OPTION_FIRST_LONG,
    OPTION_UNTIL,
    OPTION_AT,
    OPTION_FAILED,
    OPTION_LAST,
    OPTION_JSON,
    OPTION_HISTORY,
    USUAL_ROWS = 100,
    LISTED_FINDINGS = 20,
    MINUTES_A_DAY = 1440,
};

struct wanted {
    Fairlock__Question question;
    const char *since, *until, *at;
    const char *path;
    size_t last;
    bool as_json;
    struct pasts unfinished;
};

static struct moment moment_option(const char *option, const char *text, uint64_t now_at)
{
    struct moment moment = parse_moment(text, now_at);
    if (*moment.fault)
        usage_error("%s: '%s' %s", option, text, moment.fault);
    return moment;
}

static void read_times(struct wanted *wanted)
{
    Fairlock__Question *question = &wanted->question;
    uint64_t now_at = fl_read_clock(CLOCK_REALTIME);
    if (wanted->at && (wanted->since || wanted->until))
        usage_error("--at goes with neither --since nor --until");
    if (wanted->at) {
        struct moment moment = moment_option("--at", wanted->at, now_at);
        question->since_at = moment.first_at;
        question->until_at = fl_max(moment.last_at, 1);
    }
    if (wanted->since)
        question->since_at = moment_option("--since", wanted->since, now_at).first_at;
    if (!wanted->until)
        return;
    struct moment until = moment_option("--until", wanted->until, now_at);
    question->until_at = fl_max(until.last_at, 1);
    /* In `--since 03:00 --until 23:00`, the second may be yet to come today. */
    if (question->until_at < question->since_at && until.is_time_alone)
        question->until_at =
            moment_option("--until", wanted->until, now_at + 86400 * FL_SECOND).last_at;
    if (question->until_at < question->since_at)
        usage_error("--until (%s) is before --since (%s)", local_text(question->until_at).text,
                    local_text(question->since_at).text);
}

static struct wanted read_options(int count, char **words)
{
    static const struct option options[] = {
        {"since", required_argument, NULL, OPTION_SINCE},
        {"until", required_argument, NULL, OPTION_UNTIL},
        {"at", required_argument, NULL, OPTION_AT},
        {"failed", no_argument, NULL, OPTION_FAILED},
        {"last", required_argument, NULL, OPTION_LAST},
        {"json", no_argument, NULL, OPTION_JSON},
        {"history", required_argument, NULL, OPTION_HISTORY},
        {0},
    };
    static char resolved[PATH_MAX];
    struct command_line line = {
        .count = count, .words = words, .help = help, .long_options = options};
    struct wanted wanted = {.question = FAIRLOCK__QUESTION__INIT};
    for (int option; (option = next_option(&line)) != -1;) {
        if (option <= OPTION_AT)
            *(option == OPTION_AT      ? &wanted.at
              : option == OPTION_SINCE ? &wanted.since
                                       : &wanted.until) = optarg;
        else if (option == OPTION_LAST)
            wanted.last = (size_t)number_option(&line, 1, INT32_MAX);
        else if (option == OPTION_HISTORY)
            wanted.path = optarg;
        wanted.question.failed |= option == OPTION_FAILED;
        wanted.as_json |= option == OPTION_JSON;
    }
    const char *name = name_operand(&line, false);
    expect_no_operands(&line);
    wanted.question.lock = fl_bytes_of(name ? name : "");
    if (name && realpath(name, resolved) && strlen(resolved) <= FL_MAX_NAME)
        wanted.question.or_lock = fl_bytes_of(resolved);
    read_times(&wanted);
    return wanted;
}

static void print_array(const char *before, struct pasts pasts)
{
    printf("%s: [", before);
    for (size_t i = 0; i < pasts.count; i++) {
        char *line = json_line(past_to_json(pasts.items[i]));
        printf("%s%s", i ? ", " : "", line);
        free(line);
    }
    putchar(']');
}

static void print_as_json(struct archive *archive, const struct wanted *wanted)
{
    print_array("{\"turns\"", archive_fetch(archive, wanted->question, "turns", wanted->last));
    print_array(", \"unfinished\"", wanted->unfinished);
    print_array(", \"findings\"",
                archive_fetch(archive, wanted->question, "findings", wanted->last));
    print_array(", \"minutes\"", archive_fetch(archive, wanted->question, "minutes", wanted->last));
    puts("}");
}

static void print_turns(struct pasts turns)
{
    struct table table =
        table_new("ASKED", "LOCK", "WAITED", "HELD", "OUTCOME", "PID", "LABEL", NULL);
    for (size_t i = 0; i < turns.count; i++) {
        const Fairlock__Turn *turn = turns.items[i]->turn;
        table_add(&table, "%s", local_text(turn->requested_at).text);
        table_add(&table, turn->n_keys ? "%s [%s]" : "%s",
                  printable_field(turns.items[i]->lock).text,
                  name_keys(turn->keys, turn->n_keys).text);
        table_add(&table, "%s", duration_text(turn->wait_ns).text);
        table_add(&table, "%s%s",
                  !turn->entered_at   ? "-"
                  : turn->hold_unseen ? "unseen"
                                      : duration_text(turn->hold_ns).text,
                  turn->shared && turn->entered_at ? ", shared" : "");
        table_add(&table, "%s", outcome_text(turn).text);
        table_tone(&table,
                   strcmp(turn->outcome, "ok") == 0 || !turn->ended_at ? TONE_PLAIN : TONE_BAD);
        table_add(&table, "%u", turn->pid);
        table_add(&table, "%s", printable_field(turn->label).text);
    }
    table_print(&table, "");
}

static void print_findings(struct pasts findings)
{
    struct table table = table_new("FOUND", "LOCK", "FINDING", "WHAT HAPPENED", NULL);
    for (size_t i = 0; i < findings.count; i++) {
        const Fairlock__PastFinding *finding = findings.items[i]->finding;
        table_add(&table, "%s", local_text(finding->found_at).text);
        table_add(&table, "%s", printable_field(findings.items[i]->lock).text);
        table_add(&table, "%s", printable(finding->kind).text);
        table_add(&table, "%s", printable(finding->message).text);
    }
    putchar('\n');
    table_print(&table, "");
    if (findings.is_cut)
        puts("Those are the latest findings; --json has all.");
}

static void print_brief_turns(struct pasts minutes)
{
    uint64_t turns = 0;
    uint64_t gave_up = 0;
    for (size_t i = 0; i < minutes.count; i++) {
        const Fairlock__Minute *minute = minutes.items[i]->minute;
        turns += minute->turns;
        gave_up += minute->busy + minute->timed_out + minute->cancelled;
    }
    if (minutes.count)
        printf("\nNot listed singly: %s library turn%s of under a second, and %s request%s that "
               "gave up.\n",
               count_text(turns).text, plural(turns), count_text(gave_up).text, plural(gave_up));
}

static void print_as_table(struct archive *archive, struct wanted *wanted)
{
    bool is_timed = wanted->at || wanted->since || wanted->until;
    struct pasts turns = archive_fetch(archive, wanted->question, "turns",
                                       wanted->last || is_timed ? wanted->last : USUAL_ROWS);
    if (turns.count)
        print_turns(turns);
    else if (!*archive->problem && !wanted->unfinished.count)
        printf("No %s in the history%s.\n", wanted->question.failed ? "failures" : "turns",
               is_timed ? " at that time" : "");
    if (turns.is_cut) {
        printf("Those are the latest %zu; for more, give --since or --last.\n", turns.count);
        wanted->question.since_at = turns.items[0]->turn->requested_at;
    }
    if (wanted->unfinished.count) {
        puts(turns.count ? "\nNot yet ended:" : "Not yet ended:");
        print_turns(wanted->unfinished);
    }
    struct pasts findings = archive_fetch(archive, wanted->question, "findings", LISTED_FINDINGS);
    if (findings.count)
        print_findings(findings);
    if (!wanted->question.since_at)
        wanted->question.minutes = MINUTES_A_DAY;
    print_brief_turns(archive_fetch(archive, wanted->question, "minutes", 0));
}

int command_history(int count, char **words)
{
    struct wanted wanted = read_options(count, words);
    struct fl_namespace space = chosen_namespace();
    struct archive archive;
    signal(SIGPIPE, SIG_DFL);
    fl_fault_guard_install();
    archive_open(&archive, &space, wanted.path);
    if (!wanted.path)
        wanted.unfinished = unfinished_turns(&archive.arena, &space, &wanted.question);
    if (wanted.as_json)
        print_as_json(&archive, &wanted);
    else
        print_as_table(&archive, &wanted);
    if (!wanted.as_json && !wanted.path && archive.link.socket < 0 && !archive.stored.db &&
        !*archive.problem && !will_get_daemon(&space))
        puts("\nNo daemon has kept a history, so a lock's turns end with it. Start fairlockd.");
    int status = finish_output(*archive.problem ? EX_UNAVAILABLE : 0);
    if (*archive.problem)
        warnx("the history is not whole: %s", printable(archive.problem).text);
    archive_close(&archive);
    return status;
}
