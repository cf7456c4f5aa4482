/* Getting a lock in etcd through an agent, and giving it back. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_LEASING_H
#define FAIRLOCK_CLIENT_CLI_RUN_LEASING_H

#include "client/cli/run/request.h"
#include "client/cli/run/turn.h"
#include "client/etcd/lease.h"

/* As queue_for_turn. It also sets the variables that only such a lock has. */
struct turn queue_in_etcd(const struct run_request *request);

/* Waits a moment for the agent to have left the queue, and records how the request ended. */
void dismiss_agent(const struct agent *agent, enum parting parting, struct fl_ending ending);

#endif
