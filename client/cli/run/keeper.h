/* Small extra children of `run`.
 *
 * If the wrapper is killed, a keeper holds the lock until the command ends and then drops it,
 * though the command may have closed its copy of the descriptor or left it to a background child.
 *
 * One keeper shares the command's process group, as a witness: a signal that reached it as well
 * as the wrapper went to the whole group, so the command has had it and must not get it again.
 * Another stands apart, to survive a SIGKILL of that group. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_KEEPER_H
#define FAIRLOCK_CLIENT_CLI_RUN_KEEPER_H

#include <stdbool.h>
#include <sys/types.h>

/* Copies of the lock's descriptors that survive fork and exec. */
struct inherited {
    int liveness;
    int presence;
};

enum keeper_post {
    KEEPER_IN_GROUP,
    KEEPER_APART,
    KEEPERS,
};

struct keeper {
    pid_t pid; /* not positive if there is none; the command's own descriptors then have to do */
    int channel;
};

struct keeper keeper_start(enum keeper_post post, pid_t command, struct inherited descriptors);

bool keeper_also_received(const struct keeper *keeper, int signal_number);

/* In two steps, so that other work can go on while the keepers die. */
void keepers_dismiss(const struct keeper keepers[KEEPERS]);
void keepers_await(const struct keeper keepers[KEEPERS]);

#endif
