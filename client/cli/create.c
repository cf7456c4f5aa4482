#include <err.h>
#include <errno.h>

#include "client/cli/commands.h"
#include "client/cli/lock_options.h"
#include "client/lib/internal.h"
#include "proto/text/text.h"
#include "shm/segment/segment.h"

static const char help[] =
    "Usage: fairlock create NAME [OPTIONS]\n"
    "\n"
    "Create a lock ahead of use. It is no error if it exists with these settings.\n"
    "\n" LOCK_OPTIONS_HELP "\n"
    "Example:\n"
    "  fairlock create gpu --permits 4 --namespace lab --group researchers\n";

int command_create(int count, char **words)
{
    static const struct option long_options[] = {LOCK_LONG_OPTIONS, {0}};
    struct command_line line = {.count = count,
                                .words = words,
                                .help = help,
                                .short_options = "j:",
                                .long_options = long_options};
    fairlock_options options = FAIRLOCK_OPTIONS_INIT;
    for (int option; (option = next_option(&line)) != -1;)
        take_lock_option(&line, option, &options);
    const char *name = name_operand(&line, true);
    expect_no_operands(&line);

    fairlock *lock = NULL;
    while (!lock)
        lock = open_lock(name, options);
    bool transient = fl_handle_segment(lock)->transient;
    struct stat file;
    bool as_asked = has_access_asked_for(lock, &options, &file);
    fairlock_close(lock);
    if (transient)
        errx(exit_status_for(EEXIST),
             "%s: the lock exists as a transient one, which goes when its "
             "last user does",
             printable(name).text);
    /* Whoever asks `create` for an access means to rely on it, so a difference is an error. */
    if (!as_asked)
        errx(exit_status_for(EEXIST), "%s: the lock exists with mode %04o and group %u",
             printable(name).text, file.st_mode & 0777, file.st_gid);
    struct fl_namespace space = chosen_namespace();
    if (space.is_private && file.st_mode & 0066)
        warnx("note: namespace %s admits no other user; to share a lock, use --namespace NAME",
              space.name);
    return 0;
}
