/* The namespace's socket, and the lock file that makes its daemon the only one. */
#ifndef FAIRLOCK_DAEMON_LISTENER_H
#define FAIRLOCK_DAEMON_LISTENER_H

#include "daemon/daemon.h"

struct listener {
    struct daemon *daemon;
    unsigned seat;
    int lock_file;
    int socket;
    ino_t socket_inode;
    struct event *accepting;
};

/* Returns 0, or says why not and returns an exit status. */
int listener_open(struct listener *listener, struct daemon *daemon);

/* Accepts again, after a pause for want of descriptors. */
void listener_resume(struct listener *listener);

/* Binds again if the socket's file was deleted. */
void listener_restore(struct listener *listener);

void listener_close(struct listener *listener);

#endif
