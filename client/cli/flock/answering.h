/* Asleep in flock(2), we cannot answer those behind us, who would take us for frozen and pass us
 * (shm/queue/passing.h). To wake up for that would cost our place among the kernel's waiters. So a
 * thread answers for us, which stops and freezes when we do. */
#ifndef FAIRLOCK_CLIENT_CLI_FLOCK_ANSWERING_H
#define FAIRLOCK_CLIENT_CLI_FLOCK_ANSWERING_H

#include "client/lib/fairlock.h"

void answering_start(fairlock *queue);

/* Does nothing unless it was started. */
void answering_stop(void);

#endif
