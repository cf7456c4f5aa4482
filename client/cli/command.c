#include "client/cli/command.h"

#include <stdio.h>
#include <stdlib.h>

void command_use_shell(struct command *command, const char *script)
{
    char *shell = getenv("SHELL");
    command->for_shell[0] = shell && *shell ? shell : "/bin/sh";
    command->for_shell[1] = "-c";
    command->for_shell[2] = (char *)script;
    command->words = command->for_shell;
}

const char *command_label(struct command *command)
{
    char **word = command->words == command->for_shell ? &command->for_shell[2] : command->words;
    for (size_t length = 0; *word && length < sizeof command->label; word++)
        length += (size_t)snprintf(command->label + length, sizeof command->label - length, "%s%s",
                                   length ? " " : "", *word);
    return command->label;
}
