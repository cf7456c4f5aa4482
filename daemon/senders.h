/* Peers that report intervals, and their deaths. */
#ifndef FAIRLOCK_DAEMON_SENDERS_H
#define FAIRLOCK_DAEMON_SENDERS_H

#include "daemon/connection.h"

void sender_greet(struct connection *connection, const Fairlock__Hello *hello);
void sender_report(struct connection *connection, const Fairlock__Report *report);

/* All the whole frames of one read have been handled. */
void sender_pause(const struct connection *connection);

/* The connection is ending. If its process died in the queue or inside, clear the way. */
void sender_depart(struct connection *connection);

void senders_finish(struct daemon *daemon);

#endif
