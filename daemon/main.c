#include <string.h>

#include "daemon/check/check.h"
#include "daemon/daemon.h"
#include "proto/arguments.h"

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
    return daemon_serve(chosen_namespace(), thresholds);
}
