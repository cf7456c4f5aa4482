/* Notices a `run` inside the command of another `run` on the same lock. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_NESTING_H
#define FAIRLOCK_CLIENT_CLI_RUN_NESTING_H

#include "client/lib/handle.h"

struct nesting {
    uint32_t holds; /* by commands that we are, or descend from */
    uint32_t holder_pid;
    bool shared;
};

struct nesting find_nesting(const fairlock *lock);

#endif
