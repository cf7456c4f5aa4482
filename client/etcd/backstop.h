/* Seeing to the job when its keeper cannot: it is stopped, or it and the wrapper are dead. */
#ifndef FAIRLOCK_CLIENT_ETCD_BACKSTOP_H
#define FAIRLOCK_CLIENT_ETCD_BACKSTOP_H

#include "client/etcd/lease.h"

struct backstop {
    const struct lease *lease;
    bool is_alone; /* wrapper and keeper have gone */
    bool knows_command;
    bool lacks_pidfds; /* as under a filter of system calls */
    int command;       /* a pidfd, or -1 */
};

/* Call it often, so that it gets hold of the command before its PID can be another's. */
void backstop_look(struct backstop *backstop);

/* Whether the command lives, or anybody has the job's end of the lifeline. */
bool backstop_job_remains(const struct backstop *backstop);

/* Call it again until they are gone. */
void backstop_kill_job(const struct backstop *backstop);

/* Our exit is then to kill nobody. */
void backstop_stand_down(const struct backstop *backstop);

#endif
