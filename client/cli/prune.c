#include <err.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdio.h>

#include "client/cli/commands.h"
#include "client/cli/turn_log.h"
#include "client/lib/internal.h"
#include "proto/text/arguments.h"
#include "proto/text/text.h"
#include "shm/os/clock.h"
#include "shm/os/failure.h"
#include "shm/segment/catalog.h"
#include "shm/segment/unlinking.h"

static const char help[] =
    "Usage: fairlock prune [PATTERN] [OPTIONS]\n"
    "\n"
    "Remove the locks that no process has open, with their settings: all of them, or those whose\n"
    "names match a shell PATTERN. A lock whose holder died is kept until it is repaired,\n"
    "and so are locks that you may not remove.\n"
    "\n"
    "  --older-than D    only those that nobody has used for D\n"
    "  --dry-run         list what would be removed, and remove nothing\n"
    "  --force           also those with an unrepaired death\n"
    "  --namespace NAME  instead of $FAIRLOCK_NAMESPACE or your private namespace\n"
    "\n"
    "Example:\n"
    "  fairlock prune 'user-*' --older-than 7d\n";

struct pruning {
    struct fl_namespace space;
    const char *pattern;
    struct fl_removal removal;
    unsigned removed;
    unsigned in_use;
    unsigned recent;
    unsigned unrepaired;
    unsigned forbidden;
    int status;
};

static void prune_one(const char *path, ino_t inode, void *context)
{
    (void)inode;
    struct pruning *pruning = context;
    char name[FL_MAX_NAME + 1];
    fl_catalog_name(&pruning->space, path, name);
    if (pruning->pattern && fnmatch(pruning->pattern, name, 0) != 0)
        return;
    int error = fl_remove(&pruning->space, path, &pruning->removal);
    if (error == 0) {
        pruning->removed++;
        if (pruning->removal.dry_run)
            puts(printable(name).text);
    } else if (error == EBUSY) {
        pruning->in_use++;
    } else if (error == ETIME) {
        pruning->recent++;
    } else if (error == EOWNERDEAD) {
        pruning->unrepaired++;
    } else if (error == EACCES || error == EPERM) {
        pruning->forbidden++;
    } else if (error != ENOENT) {
        warnx("%s", fl_failure());
        pruning->status = exit_status_for(error);
    }
}

static void print_summary(const struct pruning *pruning)
{
    printf("%s %u lock%s; kept %u in use", pruning->removal.dry_run ? "Would remove" : "Removed",
           pruning->removed, plural(pruning->removed), pruning->in_use);
    if (pruning->recent)
        printf(" and %u used recently", pruning->recent);
    if (pruning->forbidden)
        printf(" and %u of other users", pruning->forbidden);
    if (pruning->unrepaired)
        printf(" and %u with an unrepaired death (see --force)", pruning->unrepaired);
    puts(".");
}

int command_prune(int count, char **words)
{
    enum {
        OPTION_OLDER_THAN = OPTION_FIRST_LONG,
        OPTION_DRY_RUN,
        OPTION_FORCE,
    };
    static const struct option options[] = {
        {"older-than", required_argument, NULL, OPTION_OLDER_THAN},
        {"dry-run", no_argument, NULL, OPTION_DRY_RUN},
        {"force", no_argument, NULL, OPTION_FORCE},
        {0},
    };
    struct command_line line = {
        .count = count, .words = words, .help = help, .long_options = options};
    struct pruning pruning = {.removal.spare_unrepaired = true};
    for (int option; (option = next_option(&line)) != -1;) {
        if (option == OPTION_OLDER_THAN)
            pruning.removal.idle_ns = duration_option(&line);
        else if (option == OPTION_DRY_RUN)
            pruning.removal.dry_run = true;
        else
            pruning.removal.spare_unrepaired = false;
    }
    pruning.pattern = next_operand(&line);
    expect_no_operands(&line);
    pruning.space = chosen_namespace();
    turn_logs_outlast_removal();
    fl_clock_calibrate();
    int error = fl_catalog_each(&pruning.space, prune_one, &pruning);
    if (error)
        errx(exit_status_for(error), "%s", fl_failure());
    print_summary(&pruning);
    return finish_output(pruning.status);
}
