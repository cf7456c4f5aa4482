/* `top`, `dashboard` and `history`, which `fairlock` hands over to this program. */
#include <signal.h>
#include <string.h>

#include "client/dashboard/commands.h"
#include "proto/text/arguments.h"

int main(int count, char **words)
{
    write_messages_whole();
    signal(SIGPIPE, SIG_IGN);
    if (count > 1 && strcmp(words[1], "top") == 0)
        return command_top(count - 1, words + 1);
    if (count > 1 && strcmp(words[1], "dashboard") == 0)
        return command_dashboard(count - 1, words + 1);
    if (count > 1 && strcmp(words[1], "history") == 0)
        return command_history(count - 1, words + 1);
    usage_error("run this as `fairlock history`, `fairlock top` or `fairlock dashboard`");
}
