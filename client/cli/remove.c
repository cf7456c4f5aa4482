#include <err.h>
#include <errno.h>

#include "client/cli/commands.h"
#include "client/cli/lock_options.h"
#include "client/cli/turn_log.h"
#include "client/lib/internal.h"
#include "proto/text/arguments.h"
#include "proto/text/text.h"
#include "shm/os/failure.h"
#include "shm/segment/unlinking.h"

static const char help[] =
    "Usage: fairlock remove NAME [--namespace NAME]\n"
    "\n"
    "Remove a lock, with its settings and any record of a dead holder. A lock that some process\n"
    "has open is never removed: the status is then 75. It is 1 if there is no such lock.\n"
    "\n"
    "Example:\n"
    "  fairlock remove backup\n";

int command_remove(int count, char **words)
{
    struct command_line line = {.count = count, .words = words, .help = help};
    next_option(&line);
    const char *name = name_operand(&line, true);
    expect_no_operands(&line);
    struct fl_namespace space = chosen_namespace();
    char path[FL_PATH_SIZE];
    fl_segment_path(&space, identity_of_operand(name), path);
    turn_logs_outlast_removal();
    int error = fl_remove(&space, path, &(struct fl_removal){0});
    if (error)
        errx(error == ENOENT ? 1 : exit_status_for(error), "%s: %s", printable(name).text,
             fl_failure());
    return 0;
}
