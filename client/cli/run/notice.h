/* Tells the user why `run` waits: a live line on a terminal, plain lines with --verbose. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_NOTICE_H
#define FAIRLOCK_CLIENT_CLI_RUN_NOTICE_H

#include "client/cli/run/request.h"

struct notice {
    const struct run_request *request;
    const fairlock *lock;
    uint64_t began_ns;
    /* What the last plain line said. */
    uint32_t place;
    uint32_t holder_pid;
    uint64_t said_ns;
};

/* Says what there is to say, and returns how soon to call it again. */
uint64_t notice_tick(struct notice *notice);

/* Ends the notices, given what the acquire returned. */
void notice_outcome(const struct notice *notice, int result);

#endif
