/* Running the command of `run`, and standing in for it until it ends. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_SUPERVISE_H
#define FAIRLOCK_CLIENT_CLI_RUN_SUPERVISE_H

#include "client/cli/run/keeper.h"
#include "client/cli/run/queueing.h"

struct job {
    pid_t pid;
    struct keeper keepers[KEEPERS];
    int start_error; /* an errno value if it could not be run */
    bool ended;
    int wait_status;
    bool overstayed;
    bool keyboard_interrupt;
};

/* Returns once the command has ended. The lock is still held, and the keepers still run. */
struct job supervise(const struct run_request *request, const struct turn *turn);

#endif
