/* A small process in the command's process group. A signal that reached it as well as the wrapper
 * went to the whole group, so the command has had it and must not get it again. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_WITNESS_H
#define FAIRLOCK_CLIENT_CLI_RUN_WITNESS_H

#include <stdbool.h>
#include <sys/types.h>

#include "shm/os/clock.h"

/* A service manager signals a unit's processes one after another, within this time. */
#define SIGNAL_SPREAD (20 * FL_MILLISECOND)
/* Signals further apart than this were not sent together. */
#define SIGNAL_MEMORY (500 * FL_MILLISECOND)

struct witness {
    pid_t pid; /* not positive if there is none */
    int channel;
};

/* Call it with every signal blocked. */
struct witness witness_start(void);

void witness_dismiss(struct witness *witness);

bool witness_also_received(const struct witness *witness, int signal_number);

/* Renames a helper process, and overwrites its arguments. Under the wrapper's name,
 * `pkill fairlock` would reach it too. */
void take_own_name(const char *name);

#endif
