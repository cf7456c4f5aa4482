/* A lock that `run` has got, on this machine or in etcd. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_TURN_H
#define FAIRLOCK_CLIENT_CLI_RUN_TURN_H

#include <signal.h>

#include "client/cli/turn_log.h"
#include "client/etcd/lease.h"

/* Our side of client/etcd/lease.h. */
struct agent {
    struct lease *lease; /* NULL for a local lock */
    pid_t pid;
    int channel;
    int lifeline;             /* the job's end */
    int tripwires[TRIPWIRES]; /* their near ends */
    int keepers_pipe;         /* closing it resumes the wrapper */
};

struct turn {
    fairlock *lock; /* held, unless borrowed; NULL with an agent */
    struct agent agent;
    bool borrowed; /* we run under the shared hold of a job that we are part of */
    bool owner_died;
    struct turn_log turn_log;
    /* As we were started, to be handed on to the command. */
    sigset_t original_mask;
    sigset_t caught; /* these were at their default action */
};

#endif
