/* One peer's socket: frames in and out, within a memory budget. */
#ifndef FAIRLOCK_DAEMON_SERVE_CONNECTION_H
#define FAIRLOCK_DAEMON_SERVE_CONNECTION_H

#include <event2/buffer.h>
#include <event2/event.h>

#include "proto/fairlock.pb-c.h"
#include "shm/os/peer.h"

struct connection;

/* How connections report to the layer above. */
struct connection_handlers {
    void (*request)(void *context, struct connection *connection, const Fairlock__Request *request);
    /* All the whole frames of one read have been handled. */
    void (*read_ended)(struct connection *connection);
    /* The peer has taken all that we had for it. */
    void (*caught_up)(struct connection *connection);
    void (*closing)(struct connection *connection);
    void *context;
};

/* Fill in the first two. */
struct connections {
    struct event_base *events;
    struct connection_handlers handlers;
    struct connection *list;
    size_t buffered_bytes; /* of all together */
};

struct connection {
    struct connections *all;
    int socket;
    struct fl_peer peer;
    struct event *readable;
    struct event *writable;
    uint8_t *unread; /* taken from the socket but not yet handled */
    size_t unread_size;
    struct evbuffer *output;
    size_t charged;  /* our part of all->buffered_bytes */
    bool paused;     /* handles no request until connection_resume */
    bool is_closing; /* will be freed from the event loop, where nobody is using it */
    struct connection *prev, *next;

    /* For the layer above. */
    struct sender *sender;   /* after a Hello */
    struct viewer *viewer;   /* after a status request or a subscription */
    struct inquiry *inquiry; /* while a Question is being answered */
};

/* Takes over the socket and the peer. */
void connection_open(struct connections *all, int socket, struct fl_peer peer);

/* Queues the reply, filling in its version. */
void connection_send(struct connection *connection, Fairlock__Reply *reply);

/* Says why, if the socket has room, and closes the connection. */
void connection_refuse(struct connection *connection, const char *reason);

void connection_resume(struct connection *connection);

/* Bytes that the peer has yet to take. */
size_t connection_backlog(const struct connection *connection);

/* Gives each peer a moment to take its replies, then closes all. */
void connections_finish(struct connections *all);

static inline struct timeval timeval_of(uint64_t ns)
{
    return (struct timeval){.tv_sec = (time_t)(ns / 1000000000),
                            .tv_usec = (suseconds_t)(ns % 1000000000 / 1000)};
}

#endif
