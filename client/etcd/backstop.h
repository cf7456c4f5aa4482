/* Ending the job when its keeper cannot: it is stopped, or it and the wrapper are dead. */
#ifndef FAIRLOCK_CLIENT_ETCD_BACKSTOP_H
#define FAIRLOCK_CLIENT_ETCD_BACKSTOP_H

#include <sys/types.h>

/* Kills the descendants of the keeper, if that is not 0, and of whoever has the job's end of the
 * lifeline. Call it again until they are gone. */
void kill_job(pid_t wrapper, pid_t keeper);

#endif
