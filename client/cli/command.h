/* The command that `run` or `flock` is to start. */
#ifndef FAIRLOCK_CLIENT_CLI_COMMAND_H
#define FAIRLOCK_CLIENT_CLI_COMMAND_H

#include "shm/segment/layout.h"

/* It points into itself, so it must not be copied. */
struct command {
    char **words;
    char *for_shell[4];
    char label[FL_LABEL_SIZE + 1];
};

/* Makes it `$SHELL -c SCRIPT`. */
void command_use_shell(struct command *command, const char *script);

/* Becomes the command, or returns an errno value. Safe after vfork. */
int command_execute(const struct command *command);

/* The command line, or as much as fits. */
const char *command_label(struct command *command);

#endif
