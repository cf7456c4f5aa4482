/* Reads the options, makes the daemon's parts, and connects them. */
#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "daemon/all_users.h"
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
    "  --starvation D    report a wait longer than D that a later request overtook (10s)\n"
    "  --stall D         report waiters who have room but do not enter for D, and a holder\n"
    "                    that is stopped for D while others want the lock (2s)\n"
    "  --long-hold D     report a hold that is longer than D (off)\n"
    "  --history FILE    where to keep turns and findings (fairlock/NAMESPACE.db under\n"
    "                    $XDG_STATE_HOME or ~/.local/state); --no-history keeps none\n"
    "  --history-age D   drop what is older than D (90d)\n"
    "  --history-size N  and the oldest beyond N megabytes (256)\n"
    "  --namespace NAME  instead of $FAIRLOCK_NAMESPACE or your private namespace\n"
    "  --all-users       as root: start a daemon for each user who takes a lock, as that\n"
    "                    user, unless they run their own\n"
    "  --idle D          with it, end such a daemon once it has been idle for D (5m)\n"
    "\n"
    "Example:\n"
    "  fairlockd --long-hold 5m >> findings.jsonl\n";

enum {
    OPTION_STARVATION = OPTION_FIRST_LONG,
    OPTION_STALL,
    OPTION_LONG_HOLD,
    OPTION_HISTORY,
    OPTION_NO_HISTORY,
    OPTION_HISTORY_AGE,
    OPTION_HISTORY_SIZE,
    OPTION_ALL_USERS,
    OPTION_IDLE,
};

#define DEFAULT_HISTORY_AGE (UINT64_C(90) * 86400 * FL_SECOND)
#define DEFAULT_IDLE (300 * FL_SECOND)
#define MEGABYTE UINT64_C(1000000)

enum {
    DEFAULT_HISTORY_MEGABYTES = 256,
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
    signal(SIGXFSZ, SIG_IGN);
    fl_fault_guard_install();
    fl_clock_calibrate();
}

static void begin_work(struct parts *parts)
{
    const struct fl_namespace *space = &parts->registry.watcher.space;
    bool keeps_history = *parts->retention.path.text;
    if (keeps_history)
        recorder_start(&parts->recorder, space);
    warnx("auditing namespace %s", space->name);
    if (!keeps_history)
        return;
    parts->server.viewers.sources.store_thread =
        store_thread_start(parts->events, &parts->retention, parts->recorder.spool_path.text);
}

static void stop_history(struct parts *parts)
{
    if (!*parts->retention.path.text)
        return;
    store_thread_stop(parts->server.viewers.sources.store_thread);
    /* Commands know only where the default store is, so for any other they need our spool. */
    struct history_path usual = default_store_path(&parts->registry.watcher.space);
    recorder_stop(&parts->recorder, strcmp(usual.text, parts->retention.path.text) != 0);
}

/* `idle_ns` is 0 unless --all-users has started it. */
static int serve(struct fl_namespace space, struct thresholds thresholds,
                 const struct retention *retention, uint64_t idle_ns)
{
    prepare_process();
    struct parts parts = {.events = new_event_base(),
                          .retention = *retention,
                          .idle_ns = idle_ns,
                          .on_listening = begin_work};
    const struct listener listeners[] = {
        ledger_listener(&parts.ledger),
        viewers_listener(&parts.server.viewers),
        *retention->path.text ? recorder_listener(&parts.recorder) : (struct listener){0},
    };
    parts.registry =
        (struct registry){.watcher = {space, fl_now()},
                          .thresholds = thresholds,
                          .listeners = {listeners, sizeof listeners / sizeof *listeners}};
    server_start(&parts.server, parts.events,
                 (struct sources){&parts.registry, &parts.ledger, fl_now(), NULL});
    parts.endpoint = (struct endpoint){.space = &space,
                                       .events = parts.events,
                                       .on_peer = server_admit,
                                       .context = &parts.server,
                                       .gives_way = idle_ns};

    int status = heartbeat_run(&parts);
    server_stop(&parts.server);
    if (status == 0) {
        endpoint_stop_listening(&parts.endpoint);
        /* systemd makes this as it shuts down. */
        parts.recorder.is_machine_stopping = access("/run/nologin", F_OK) == 0;
        registry_finish(&parts.registry);
        stop_history(&parts);
        if (parts.registry.unwatched)
            warnx("%s locks could not be watched, so their turns are not counted",
                  count_text(parts.registry.unwatched).text);
        ledger_print_totals(&parts.ledger);
        endpoint_leave(&parts.endpoint);
        output_flush(FINAL_PATIENCE_MS);
    }
    event_base_free(parts.events);
    return status;
}

struct choices {
    struct thresholds thresholds;
    struct retention retention;
    const char *history; /* empty for none; NULL for the default */
    bool is_for_all_users;
    uint64_t idle_ns;
};

static struct choices read_options(int count, char **words)
{
    static const struct option options[] = {
        {"starvation", required_argument, NULL, OPTION_STARVATION},
        {"stall", required_argument, NULL, OPTION_STALL},
        {"long-hold", required_argument, NULL, OPTION_LONG_HOLD},
        {"history", required_argument, NULL, OPTION_HISTORY},
        {"no-history", no_argument, NULL, OPTION_NO_HISTORY},
        {"history-age", required_argument, NULL, OPTION_HISTORY_AGE},
        {"history-size", required_argument, NULL, OPTION_HISTORY_SIZE},
        {"all-users", no_argument, NULL, OPTION_ALL_USERS},
        {"idle", required_argument, NULL, OPTION_IDLE},
        {0},
    };
    struct command_line line = {
        .count = count, .words = words, .help = help, .long_options = options};
    struct choices chosen = {
        .thresholds = {.starvation_ns = DEFAULT_STARVATION, .stall_ns = DEFAULT_STALL},
        .retention = {.age_ns = DEFAULT_HISTORY_AGE,
                      .bytes = DEFAULT_HISTORY_MEGABYTES * MEGABYTE}};
    for (int option; (option = next_option(&line)) != -1;) {
        if (option == OPTION_STARVATION)
            chosen.thresholds.starvation_ns = duration_option(&line);
        else if (option == OPTION_STALL)
            chosen.thresholds.stall_ns = duration_option(&line);
        else if (option == OPTION_LONG_HOLD)
            chosen.thresholds.long_hold_ns = duration_option(&line);
        else if (option == OPTION_HISTORY_AGE)
            chosen.retention.age_ns = positive_duration_option(&line);
        else if (option == OPTION_HISTORY_SIZE)
            chosen.retention.bytes = number_option(&line, 1, 1000000) * MEGABYTE;
        else if (option == OPTION_ALL_USERS)
            chosen.is_for_all_users = true;
        else if (option == OPTION_IDLE)
            chosen.idle_ns = fl_max(positive_duration_option(&line), FL_SECOND);
        else if (option == OPTION_HISTORY && (!*optarg || strlen(optarg) > PATH_MAX - 16))
            usage_error("--history takes the path of a file");
        else
            chosen.history = option == OPTION_HISTORY ? optarg : "";
    }
    expect_no_operands(&line);
    if (chosen.idle_ns && !chosen.is_for_all_users)
        usage_error("--idle goes only with --all-users");
    if (chosen.is_for_all_users && (chosen.history || !chosen_namespace().is_private))
        usage_error("--all-users keeps each user's own history, of their private namespace; so it "
                    "takes no --history, --no-history or shared namespace");
    return chosen;
}

int main(int count, char **words)
{
    write_messages_whole();
    if (count > 1 && strcmp(words[1], "check") == 0)
        return command_check(count - 1, words + 1);
    struct choices chosen = read_options(count, words);
    struct fl_namespace space = chosen_namespace();
    if (chosen.is_for_all_users) {
        chosen.idle_ns = chosen.idle_ns ? chosen.idle_ns : DEFAULT_IDLE;
        int status = serve_all_users(chosen.idle_ns);
        if (status != IN_CHILD)
            return status;
        fl_namespace_resolve(NULL, &space);
    }
    struct history_path *path = &chosen.retention.path;
    if (chosen.history)
        snprintf(path->text, sizeof path->text, "%s", chosen.history);
    else
        *path = claim_store_path(&space, chosen.is_for_all_users);
    if (!chosen.history && !*path->text)
        warnx("keeping no history, for want of a home; give --history FILE");
    return serve(space, chosen.thresholds, &chosen.retention, chosen.idle_ns);
}
