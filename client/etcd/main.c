/* The part of `fairlock` that speaks to etcd. Only `fairlock` starts it. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "client/etcd/commands.h"
#include "client/etcd/lease.h"
#include "proto/text/arguments.h"

int main(int count, char **words)
{
    write_messages_whole();
    if (strcmp(words[0], AGENT_NAME) == 0)
        return be_agent();
    const char *endpoints = getenv("FAIRLOCK_ETCD");
    if (count < 3 || strcmp(words[1], "status") != 0 || !endpoints)
        usage_error("run this as `fairlock run --etcd` or `fairlock status --etcd`");
    signal(SIGPIPE, SIG_IGN);
    return show_status(endpoints, words[2], words[3]);
}
