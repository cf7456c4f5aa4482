/* fairlockd --all-users: gives each user who takes a lock a daemon that runs as that user.
 *
 * It runs as root, and so it opens nothing of any user's. It sees only the names and owners of
 * files in /dev/shm. */
#ifndef FAIRLOCK_DAEMON_ALL_USERS_H
#define FAIRLOCK_DAEMON_ALL_USERS_H

#include <stdint.h>

/* Returns an exit status; or IN_CHILD in each child, which has become its user and has SIGTERM
 * blocked. A child is expected to exit once it has been idle for `idle_ns`. */
int serve_all_users(uint64_t idle_ns);

enum {
    IN_CHILD = -1
};

#endif
