/* A small second child of `run`, with two uses.
 *
 * If the wrapper is killed, the keeper holds the lock until the command ends and then drops it,
 * though the command may have closed its copy of the descriptor or left it to a background child.
 *
 * It also shares the command's process group. A signal that reached it as well as the wrapper
 * went to the whole group, so the command has had it, and must not be sent it again. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_KEEPER_H
#define FAIRLOCK_CLIENT_CLI_RUN_KEEPER_H

#include <stdbool.h>
#include <sys/types.h>

/* Copies of the lock's descriptors that survive fork and exec. */
struct inherited {
    int liveness;
    int presence;
};

struct keeper {
    pid_t pid; /* -1 if it could not be started; the command's own descriptors then have to do */
    int channel;
};

struct keeper keeper_start(pid_t command, struct inherited descriptors);

bool keeper_also_received(const struct keeper *keeper, int signal_number);

/* In two steps, so that the lock can be released while the keeper dies. */
void keeper_dismiss(const struct keeper *keeper);
void keeper_await(const struct keeper *keeper);

#endif
