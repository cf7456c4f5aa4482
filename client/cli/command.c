#include "client/cli/command.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void command_use_shell(struct command *command, const char *script)
{
    char *shell = getenv("SHELL");
    command->for_shell[0] = shell && *shell ? shell : "/bin/sh";
    command->for_shell[1] = "-c";
    command->for_shell[2] = (char *)script;
    command->words = command->for_shell;
}

int command_execute(const struct command *command)
{
    execvp(command->words[0], command->words);
    if (errno != ENOEXEC)
        return errno;
    /* A script with no #! line. glibc would have given it to the shell, but musl does not. */
    size_t count = 0;
    while (command->words[count++]) {
    }
    char *words[3 + count];
    memcpy(words, (char *[]){"/bin/sh", "-c", "exec \"$0\" \"$@\""}, 3 * sizeof *words);
    memcpy(words + 3, command->words, count * sizeof *words);
    execv(words[0], words);
    return errno;
}

const char *command_label(struct command *command)
{
    char **word = command->words == command->for_shell ? &command->for_shell[2] : command->words;
    for (size_t length = 0; *word && length < sizeof command->label; word++)
        length += (size_t)snprintf(command->label + length, sizeof command->label - length, "%s%s",
                                   length ? " " : "", *word);
    return command->label;
}
