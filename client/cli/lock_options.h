/* The options that describe a lock, which `create` and `run` share. */
#ifndef FAIRLOCK_CLIENT_CLI_LOCK_OPTIONS_H
#define FAIRLOCK_CLIENT_CLI_LOCK_OPTIONS_H

#include <sys/stat.h>

#include "client/lib/internal.h"
#include "proto/text/arguments.h"

enum {
    OPTION_ALGORITHM = OPTION_FIRST_LONG,
    OPTION_CAPACITY,
    OPTION_MODE,
    OPTION_GROUP,
    OPTION_LONG_HOLD,
    OPTION_AFTER_LOCK_OPTIONS,
};

/* clang-format off */
#define LOCK_LONG_OPTIONS                                       \
    {"algorithm", required_argument, NULL, OPTION_ALGORITHM},   \
    {"capacity", required_argument, NULL, OPTION_CAPACITY},     \
    {"permits", required_argument, NULL, 'j'},                  \
    {"long-hold", required_argument, NULL, OPTION_LONG_HOLD},   \
    {"mode", required_argument, NULL, OPTION_MODE},             \
    {"group", required_argument, NULL, OPTION_GROUP}
/* clang-format on */

#define LOCK_OPTIONS_HELP                                                                          \
    "  -j, --permits N       let N holders in at once (1)\n"                                       \
    "      --algorithm A     bakery (default), keyed, sliced, filter or peterson\n"                \
    "      --capacity N      how many may have the lock open at once (1024; at most 4096)\n"       \
    "      --mode M          permissions, as for chmod (0600, or 0660 with --group)\n"             \
    "      --group G         the group that may use the lock\n"                                    \
    "      --long-hold D     have fairlockd report a longer hold; this one can be changed\n"       \
    "      --namespace NAME  instead of $FAIRLOCK_NAMESPACE or your private namespace\n"

/* `option` must be one of the above. */
void take_lock_option(const struct command_line *line, int option, fairlock_options *options);

/* Opens the lock for one turn in the chosen namespace, or fails as fail_on_lock does. NULL if
 * somebody is slow in removing it: call again. */
fairlock *open_lock(const char *name, fairlock_options options);

/* Whether the lock has the mode and group of `options`, where those are given. Fills in `file`. */
bool has_access_asked_for(const fairlock *lock, const fairlock_options *options, struct stat *file);

void warn_of_ignored_settings(const char *name, const fairlock *lock,
                              const fairlock_options *options);

/* The name itself if there is such a lock; or else, if it is the path of a file, the key of that
 * file's queue. A word with no slash counts as a path only while that queue exists. NULL stays so.
 */
const char *identity_of_operand(const char *name);

/* Prints the library's last failure with the lock's name, and exits with the status for it. */
__attribute__((noreturn)) void fail_on_lock(const char *name, int error);

#endif
