/* Hands `top`, `dashboard` and `history` over to the program that links their libraries. */
#include <err.h>
#include <sysexits.h>
#include <unistd.h>

#include "client/cli/commands.h"
#include "client/cli/companion.h"
#include "proto/text/arguments.h"

int command_view(int count, char **words)
{
    (void)count;
    struct companion view = find_companion("../libexec/fairlock/fairlock-view");
    export_namespace();
    /* There is always a word before a command's name. Messages will start with this one. */
    words[-1] = "fairlock";
    execv(view.path, words - 1);
    err(EX_UNAVAILABLE, "cannot run fairlock-view");
}
