/* Getting the lock for `run`, while Ctrl-C, Ctrl-Z and their kin can still take us out of line. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_QUEUEING_H
#define FAIRLOCK_CLIENT_CLI_RUN_QUEUEING_H

#include "client/cli/run/request.h"
#include "client/cli/run/turn.h"

/* Returns with the relayed signals and SIGTSTP blocked, or exits with the right status. */
struct turn queue_for_turn(const struct run_request *request);

#endif
