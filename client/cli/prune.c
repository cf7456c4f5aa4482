#include <err.h>
#include <errno.h>
#include <stdio.h>

#include "client/cli/commands.h"
#include "proto/arguments.h"
#include "proto/text.h"
#include "shm/catalog.h"
#include "shm/failure.h"

static const char help[] =
    "Usage: fairlock prune [--namespace NAME]\n"
    "\n"
    "Remove every lock that no process has open, with its settings and any record of a death\n"
    "inside. Locks that you may not remove are left alone.\n"
    "\n"
    "Example:\n"
    "  fairlock prune\n";

struct pruning {
    struct fl_namespace space;
    unsigned removed;
    unsigned in_use;
    unsigned forbidden;
    int status;
};

static void prune_one(const char *path, ino_t inode, void *context)
{
    (void)inode;
    struct pruning *pruning = context;
    int error = fl_catalog_remove(&pruning->space, path);
    if (error == 0) {
        pruning->removed++;
    } else if (error == EBUSY) {
        pruning->in_use++;
    } else if (error == EACCES || error == EPERM) {
        pruning->forbidden++;
    } else if (error != ENOENT) {
        warnx("%s", fl_failure());
        pruning->status = exit_status_for(error);
    }
}

int command_prune(int count, char **words)
{
    struct command_line line = {.count = count, .words = words, .help = help};
    next_option(&line);
    expect_no_operands(&line);
    struct pruning pruning = {.space = chosen_namespace()};
    int error = fl_catalog_each(&pruning.space, prune_one, &pruning);
    if (error)
        errx(exit_status_for(error), "%s", fl_failure());
    printf("Removed %u lock%s; kept %u in use", pruning.removed, plural(pruning.removed),
           pruning.in_use);
    if (pruning.forbidden)
        printf(" and %u of other users", pruning.forbidden);
    puts(".");
    return finish_output(pruning.status);
}
