/* Peers that report intervals, and their deaths. */
#ifndef FAIRLOCK_DAEMON_SERVE_SENDERS_H
#define FAIRLOCK_DAEMON_SERVE_SENDERS_H

#include "daemon/serve/connection.h"
#include "daemon/watch/registry.h"

/* Fill in the first two. */
struct senders {
    struct registry *registry;
    struct event_base *events;
    struct sender *departed; /* gone from the socket, but not yet seen dead */
};

void sender_greet(struct senders *senders, struct connection *connection,
                  const Fairlock__Hello *hello);
void sender_leave_remains(struct senders *senders, struct connection *connection,
                          const Fairlock__Remains *remains);
void sender_report(struct connection *connection, const Fairlock__Report *report);

/* All the whole frames of one read have been handled. */
void sender_pause(struct connection *connection);

/* The connection is ending. If its process died in the queue or inside, clear the way. */
void sender_depart(struct connection *connection);

void senders_finish(struct senders *senders);

#endif
