/* The options that describe a lock, which `create` and `run` share. */
#ifndef FAIRLOCK_CLIENT_CLI_LOCK_OPTIONS_H
#define FAIRLOCK_CLIENT_CLI_LOCK_OPTIONS_H

#include "client/lib/handle.h"
#include "proto/arguments.h"

enum {
    OPTION_ALGORITHM = OPTION_FIRST_LONG,
    OPTION_CAPACITY,
    OPTION_MODE,
    OPTION_GROUP,
    OPTION_AFTER_LOCK_OPTIONS,
};

/* clang-format off */
#define LOCK_LONG_OPTIONS                                       \
    {"algorithm", required_argument, NULL, OPTION_ALGORITHM},   \
    {"capacity", required_argument, NULL, OPTION_CAPACITY},     \
    {"permits", required_argument, NULL, 'j'},                  \
    {"mode", required_argument, NULL, OPTION_MODE},             \
    {"group", required_argument, NULL, OPTION_GROUP}
/* clang-format on */

#define LOCK_OPTIONS_HELP                                                                          \
    "  -j, --permits N       let N holders in at once (1)\n"                                       \
    "      --algorithm A     bakery (default), filter or peterson\n"                               \
    "      --capacity N      how many may have the lock open at once (1024; at most 4096)\n"       \
    "      --mode M          permissions, in octal (0600, or 0660 with --group)\n"                 \
    "      --group G         the group that may use the lock\n"                                    \
    "      --namespace NAME  instead of $FAIRLOCK_NAMESPACE or your private namespace\n"

/* `option` must be one of the above. */
void take_lock_option(const struct command_line *line, int option, fairlock_options *options);

/* Opens the lock for one turn in the chosen namespace, or fails as fail_on_lock does. */
fairlock *open_lock(const char *name, fairlock_options options);

/* Prints the library's last failure with the lock's name, and exits with the status for it. */
__attribute__((noreturn)) void fail_on_lock(const char *name, int error);

#endif
