#include <string.h>
#include <sysexits.h>

#include "client/cli/commands.h"
#include "client/cli/stress/survey.h"
#include "client/cli/stress/verdict.h"
#include "client/cli/trace_writer.h"
#include "proto/messages/finding_kind.h"
#include "proto/text/arguments.h"
#include "shm/os/clock.h"

static const char help[] =
    "Usage: fairlock stress [OPTIONS]\n"
    "\n"
    "Processes increment a shared counter under a scratch lock while a private fairlockd\n"
    "audits every turn. Exits with 0 if all was well, and 1 on a finding or a lost update.\n"
    "\n"
    "  --algorithm A     one from `fairlock algorithms`, or all (bakery)\n"
    "  --processes N     how many contend (4, or 2 where the algorithm takes no more)\n"
    "  --iterations K    turns for each process (100000)\n"
    "  --duration D      run for this long instead\n"
    "  --hold D          hold the lock for this long on each turn\n"
    "  --shared PERCENT  take this share of the turns in shared mode\n"
    "  -j, --permits N   let N in at once\n"
    "  --kill-every D    kill a worker at random this often, and replace it\n"
    "  --stop-every D    stop a worker at random this often, for up to 60 ms\n"
    "  --starvation D    the audit's threshold for starvation (10s)\n"
    "  --stall D         the audit's threshold for a stall (2s)\n"
    "  --trace FILE      save every turn, for `fairlockd check`\n"
    "  --json            one JSON object, for programs\n"
    "\n"
    "Example:\n"
    "  fairlock stress --algorithm none --duration 1    # no lock: watch the audit catch it\n";

enum {
    OPTION_ALGORITHM = OPTION_FIRST_LONG,
    OPTION_PROCESSES,
    OPTION_ITERATIONS,
    OPTION_DURATION,
    OPTION_HOLD,
    OPTION_SHARED,
    OPTION_KILL_EVERY,
    OPTION_STOP_EVERY,
    OPTION_STARVATION,
    OPTION_STALL,
    OPTION_TRACE,
    OPTION_JSON,
};

static const struct option long_options[] = {
    {"algorithm", required_argument, NULL, OPTION_ALGORITHM},
    {"processes", required_argument, NULL, OPTION_PROCESSES},
    {"iterations", required_argument, NULL, OPTION_ITERATIONS},
    {"duration", required_argument, NULL, OPTION_DURATION},
    {"hold", required_argument, NULL, OPTION_HOLD},
    {"shared", required_argument, NULL, OPTION_SHARED},
    {"permits", required_argument, NULL, 'j'},
    {"kill-every", required_argument, NULL, OPTION_KILL_EVERY},
    {"stop-every", required_argument, NULL, OPTION_STOP_EVERY},
    {"starvation", required_argument, NULL, OPTION_STARVATION},
    {"stall", required_argument, NULL, OPTION_STALL},
    {"trace", required_argument, NULL, OPTION_TRACE},
    {"json", no_argument, NULL, OPTION_JSON},
    {0},
};

static void take_option(struct plan *plan, const struct command_line *line, int option)
{
    switch (option) {
    case OPTION_ALGORITHM:
        plan->algorithm = fl_algorithm_named(optarg);
        if (!plan->algorithm && strcmp(optarg, "all") != 0)
            usage_error("unknown algorithm '%s'; see `fairlock algorithms`", optarg);
        break;
    case OPTION_PROCESSES:
        plan->processes = (uint32_t)number_option(line, 1, FL_MAX_CAPACITY);
        break;
    case OPTION_ITERATIONS:
        plan->iterations = number_option(line, 1, UINT64_C(1000000000000));
        break;
    case OPTION_DURATION:
        plan->duration_ns = positive_duration_option(line);
        break;
    case OPTION_HOLD:
        plan->hold_ns = duration_option(line);
        break;
    case OPTION_SHARED:
        plan->shared_percent = (uint32_t)number_option(line, 0, 100);
        break;
    case OPTION_KILL_EVERY:
        plan->kill_every_ns = positive_duration_option(line);
        break;
    case OPTION_STOP_EVERY:
        plan->stop_every_ns = positive_duration_option(line);
        break;
    case OPTION_STARVATION:
        plan->starvation_ns = positive_duration_option(line);
        break;
    case OPTION_STALL:
        plan->stall_ns = positive_duration_option(line);
        break;

    default:
        plan->permits = (uint32_t)number_option(line, 1, FL_MAX_CAPACITY);
    }
}

static void complete(struct plan *plan)
{
    const struct fl_algorithm *algorithm = plan->algorithm;
    if (!plan->processes)
        plan->processes = algorithm->two_processes ? 2 : 4;
    if (!plan->starvation_ns)
        plan->starvation_ns = DEFAULT_STARVATION;
    if (!plan->stall_ns)
        plan->stall_ns = DEFAULT_STALL;
    if (plan->iterations == FL_FOREVER && plan->duration_ns == FL_FOREVER)
        plan->iterations = 100000;
    if (plan->processes > fl_max_capacity(algorithm))
        usage_error("%s takes at most 2 processes, not %u", algorithm->name, plan->processes);
    if (plan->shared_percent && (!algorithm->has_modes || plan->permits > 1))
        usage_error("shared mode needs a bakery lock with one permit");
    if (plan->kill_every_ns && !algorithm->for_real_locks)
        usage_error("%s does not survive a death; --kill-every needs " FL_REAL_ALGORITHMS,
                    algorithm->name);
    if (plan->stop_every_ns && !algorithm->for_real_locks)
        usage_error(
            "%s cannot pass a stopped waiter; --stop-every needs an algorithm for real locks",
            algorithm->name);
}

static int stress_one(struct plan plan, const char *trace_path, bool as_json)
{
    complete(&plan);
    struct trace_writer writer;
    if (trace_path) {
        writer = trace_writer_open(trace_path, false);
        plan.trace = &writer;
    }
    struct outcome outcome = stress_run(&plan);
    if (as_json)
        print_json(verdict_to_json(&plan, &outcome));
    else
        print_verdict(&plan, &outcome);
    int status = is_clean(&plan, &outcome) ? 0 : 1;
    link_close(&outcome.link);
    return plan.trace && !trace_writer_close(plan.trace) ? EX_IOERR : status;
}

int command_stress(int count, char **words)
{
    struct command_line line = {.count = count,
                                .words = words,
                                .help = help,
                                .short_options = "j:",
                                .long_options = long_options};
    struct plan plan = {
        .algorithm = &fl_bakery, .permits = 1, .iterations = FL_FOREVER, .duration_ns = FL_FOREVER};
    bool as_json = false;
    const char *trace_path = NULL;
    for (int option; (option = next_option(&line)) != -1;) {
        if (option == OPTION_JSON)
            as_json = true;
        else if (option == OPTION_TRACE)
            trace_path = optarg;
        else
            take_option(&plan, &line, option);
    }
    expect_no_operands(&line);
    if (plan.iterations != FL_FOREVER && plan.duration_ns != FL_FOREVER)
        usage_error("give --iterations or --duration, not both");
    if (plan.algorithm)
        return finish_output(stress_one(plan, trace_path, as_json));
    if (plan.permits > 1 || plan.shared_percent || plan.kill_every_ns || plan.stop_every_ns ||
        trace_path)
        usage_error("--algorithm all does not go with --permits, --shared, --kill-every, "
                    "--stop-every or --trace");
    return finish_output(survey_algorithms(plan, as_json));
}
