/* The keeper: runs the command, and ends the turn once the job's work has ended. See job.h. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_KEEPER_H
#define FAIRLOCK_CLIENT_CLI_RUN_KEEPER_H

#include "client/cli/run/job.h"

/* The whole life of a new keeper, in which all signals are blocked. */
__attribute__((noreturn)) void keeper_main(struct job *job);

/* For the wrapper, if the keeper was killed or never started: does the rest of its work. */
void keeper_stand_in(struct job *job);

#endif
