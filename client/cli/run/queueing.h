/* Getting the lock for `run`, while Ctrl-C, Ctrl-Z and their kin can still take us out of line. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_QUEUEING_H
#define FAIRLOCK_CLIENT_CLI_RUN_QUEUEING_H

#include <signal.h>

#include "client/cli/run/request.h"
#include "client/cli/story.h"

struct turn {
    fairlock *lock; /* held, unless borrowed */
    bool borrowed;  /* we run under the shared hold of a job that we are part of */
    bool owner_died;
    struct story story;
    /* As we were started, to be handed on to the command. */
    sigset_t original_mask;
    sigset_t caught; /* these were at their default action */
};

/* Returns with the relayed signals and SIGTSTP blocked, or exits with the right status. */
struct turn queue_for_turn(const struct run_request *request);

#endif
