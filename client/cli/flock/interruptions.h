/* Signals that would end flock(1), and its time-out. We must leave the queue before we go. */
#ifndef FAIRLOCK_CLIENT_CLI_FLOCK_INTERRUPTIONS_H
#define FAIRLOCK_CLIENT_CLI_FLOCK_INTERRUPTIONS_H

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>

#include "client/lib/fairlock.h"

/* From now on such a signal is noted, cancels the queue's handle, and interrupts system calls. */
void interruptions_catch(bool has_timeout);

/* NULL before that handle is closed. */
void interruptions_cancel(fairlock *queue);

/* Interrupts system calls from then on, until it is called with FL_FOREVER. */
void interrupt_at(uint64_t deadline);

/* The signal that has come, or 0. */
int interruption(void);

/* Puts back the signals as we found them. Safe after vfork. */
void interruptions_release(void);

/* Releases, and dies of the signal if one has come. */
void interruptions_obey(void);

#endif
