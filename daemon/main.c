/* Reads the options, makes the daemon's parts, and connects them. */
#include <err.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>

#include "daemon/check/check.h"
#include "daemon/heartbeat.h"
#include "daemon/record/output.h"
#include "proto/memory/memory.h"
#include "proto/text/arguments.h"
#include "shm/os/clock.h"
#include "shm/os/fault_guard.h"

static const char help[] =
    "Usage: fairlockd [OPTIONS]\n"
    "       fairlockd check FILE [OPTIONS]\n"
    "\n"
    "Audit every lock of a namespace, in the foreground, and write findings to standard\n"
    "output as JSON Lines. Locks work without it. `fairlockd check` audits a saved trace.\n"
    "\n"
    "  --starvation D    report a wait longer than D that a later request passed (10s)\n"
    "  --stall D         report waiters who have room but do not enter for D (2s)\n"
    "  --long-hold D     report a holder that is inside for longer than D (off)\n"
    "  --namespace NAME  instead of $FAIRLOCK_NAMESPACE or your private namespace\n"
    "\n"
    "Example:\n"
    "  fairlockd --long-hold 5m >> findings.jsonl\n";

enum {
    OPTION_STARVATION = OPTION_FIRST_LONG,
    OPTION_STALL,
    OPTION_LONG_HOLD,
};

enum {
    FINAL_PATIENCE_MS = 500
};

static struct event_base *new_event_base(void)
{
    struct event_config *config = must(event_config_new());
    /* A dead holder's byte lock goes microseconds after its socket; so must our second look. */
    event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER);
    struct event_base *events = must(event_base_new_with_config(config));
    event_config_free(config);
    return events;
}

static void prepare_process(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    signal(SIGPIPE, SIG_IGN);
    fl_fault_guard_install();
    fl_clock_calibrate();
}

static int serve(struct fl_namespace space, struct thresholds thresholds)
{
    prepare_process();
    struct parts parts = {.events = new_event_base()};
    const struct listener listeners[] = {
        ledger_listener(&parts.ledger),
        viewers_listener(&parts.server.viewers),
    };
    parts.registry =
        (struct registry){.watcher = {space, fl_now()},
                          .thresholds = thresholds,
                          .listeners = {listeners, sizeof listeners / sizeof *listeners}};
    server_start(&parts.server, parts.events,
                 (struct sources){&parts.registry, &parts.ledger, fl_now()});
    parts.seat = (struct seat){
        .space = &space, .events = parts.events, .on_peer = server_admit, .context = &parts.server};

    int status = heartbeat_run(&parts);
    server_stop(&parts.server);
    if (status == 0) {
        registry_finish(&parts.registry);
        if (parts.registry.unwatched)
            warnx("%s locks could not be watched, so their intervals are not counted",
                  count_text(parts.registry.unwatched).text);
        ledger_print_totals(&parts.ledger);
        seat_leave(&parts.seat);
        output_flush(FINAL_PATIENCE_MS);
    }
    event_base_free(parts.events);
    return status;
}

int main(int count, char **words)
{
    write_messages_whole();
    if (count > 1 && strcmp(words[1], "check") == 0)
        return command_check(count - 1, words + 1);
    static const struct option options[] = {
        {"starvation", required_argument, NULL, OPTION_STARVATION},
        {"stall", required_argument, NULL, OPTION_STALL},
        {"long-hold", required_argument, NULL, OPTION_LONG_HOLD},
        {0},
    };
    struct command_line line = {
        .count = count, .words = words, .help = help, .long_options = options};
    struct thresholds thresholds = {.starvation_ns = DEFAULT_STARVATION, .stall_ns = DEFAULT_STALL};
    for (int option; (option = next_option(&line)) != -1;) {
        if (option == OPTION_STARVATION)
            thresholds.starvation_ns = duration_option(&line);
        else if (option == OPTION_STALL)
            thresholds.stall_ns = duration_option(&line);
        else
            thresholds.long_hold_ns = duration_option(&line);
    }
    expect_no_operands(&line);
    return serve(chosen_namespace(), thresholds);
}
