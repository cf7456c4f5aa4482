/* Getting a lock in etcd through an agent, and giving it back. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_LEASING_H
#define FAIRLOCK_CLIENT_CLI_RUN_LEASING_H

#include "client/cli/run/request.h"
#include "client/cli/run/turn.h"
#include "client/etcd/lease.h"

/* As queue_for_turn. It also sets the variables that only such a lock has. */
struct turn queue_in_etcd(const struct run_request *request);

/* For the command, between vfork and exec: has the kernel kill it, or that process group if it is
 * not 0, should wrapper, keeper and agent all die. Returns 0 or an errno value. */
int tie_to_lifeline(const struct agent *agent, pid_t group, int lowest_descriptor);

/* Waits a moment for the agent to have left the queue, and records how the request ended. */
void dismiss_agent(const struct agent *agent, enum parting parting, struct fl_ending ending);

#endif
