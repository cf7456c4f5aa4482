/* The wrapper's part once it has the lock: standing in for the command. See job.h. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_WRAPPER_H
#define FAIRLOCK_CLIENT_CLI_RUN_WRAPPER_H

#include "client/cli/run/job.h"

/* Runs the command. Returns once the lock is released, or else at STAGE_LINGERING. */
const struct job *wrap_job(const struct run_request *request, const struct turn *turn);

#endif
