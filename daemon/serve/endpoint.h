/* The daemon's endpoint in its namespace: the socket, and the lock file that makes it the only one.
 */
#ifndef FAIRLOCK_DAEMON_SERVE_ENDPOINT_H
#define FAIRLOCK_DAEMON_SERVE_ENDPOINT_H

#include <event2/event.h>

#include "shm/segment/names.h"

/* Fill in the first five. */
struct endpoint {
    const struct fl_namespace *space;
    struct event_base *events;
    void (*on_peer)(void *context, int socket);
    void *context;
    bool gives_way; /* to a daemon that does not */
    unsigned number;
    int lock_file;
    int socket;
    ino_t socket_inode;
    struct event *accepting;
    unsigned crowded_rounds; /* in a row, with no descriptor to spare */
};

/* Returns 0, or says why not and returns an exit status. */
int endpoint_take(struct endpoint *endpoint);

/* Accepts again, after a pause for want of descriptors. */
void endpoint_resume(struct endpoint *endpoint);

/* Whether some peer has yet to be accepted. */
bool endpoint_has_queue(const struct endpoint *endpoint);

/* Binds again if the socket's file was deleted. */
void endpoint_restore(struct endpoint *endpoint);

/* Whether we should leave, for another daemon. */
bool endpoint_is_wanted(const struct endpoint *endpoint);

/* Clients then know that there is no daemon, but no other can start yet. */
void endpoint_stop_listening(struct endpoint *endpoint);

void endpoint_leave(struct endpoint *endpoint);

#endif
