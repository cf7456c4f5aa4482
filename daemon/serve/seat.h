/* The daemon's seat in its namespace: the socket, and the lock file that makes it the only one. */
#ifndef FAIRLOCK_DAEMON_SERVE_SEAT_H
#define FAIRLOCK_DAEMON_SERVE_SEAT_H

#include <event2/event.h>

#include "shm/segment/names.h"

/* Fill in the first five. */
struct seat {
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
int seat_take(struct seat *seat);

/* Accepts again, after a pause for want of descriptors. */
void seat_resume(struct seat *seat);

/* Whether some peer has yet to be accepted. */
bool seat_has_queue(const struct seat *seat);

/* Binds again if the socket's file was deleted. */
void seat_restore(struct seat *seat);

/* Whether we should leave, for another daemon. */
bool seat_is_wanted(const struct seat *seat);

/* Clients then know that there is no daemon, but no other can start yet. */
void seat_stop_listening(struct seat *seat);

void seat_leave(struct seat *seat);

#endif
