/* One peer's socket: frames in and out, within a memory budget. */
#ifndef FAIRLOCK_DAEMON_CONNECTION_H
#define FAIRLOCK_DAEMON_CONNECTION_H

#include <event2/buffer.h>

#include "daemon/daemon.h"
#include "proto/fairlock.pb-c.h"
#include "shm/peer.h"

struct connection {
    struct daemon *daemon;
    int socket;
    struct fl_peer peer;
    struct event *readable;
    struct event *writable;
    uint8_t *unread; /* taken from the socket but not yet handled */
    size_t unread_size;
    struct evbuffer *output;
    size_t charged; /* our part of daemon.buffered_bytes */
    bool paused;    /* handles no request until connection_resume */
    bool doomed;    /* will be freed from the event loop, where nobody is using it */
    struct connection *prev, *next;

    struct sender *sender; /* after a Hello */

    struct viewer *viewer; /* after a status request or a subscription */
    struct connection *prev_viewer, *next_viewer;
};

void connection_open(struct daemon *daemon, int socket);

/* Queues the reply, filling in its version. */
void connection_send(struct connection *connection, Fairlock__Reply *reply);

/* Says why, if the socket has room, and closes the connection. */
void connection_refuse(struct connection *connection, const char *reason);

void connection_resume(struct connection *connection);

/* Bytes that the peer has yet to take. */
size_t connection_backlog(const struct connection *connection);

/* Gives each peer a moment to take its replies, then closes all. */
void connections_finish(struct daemon *daemon);

#endif
