/* Peers that watch: status requests, subscriptions and traces. None of them can slow the audit. */
#ifndef FAIRLOCK_DAEMON_VIEWERS_H
#define FAIRLOCK_DAEMON_VIEWERS_H

#include "daemon/connection.h"
#include "daemon/watched.h"

void viewers_start(struct daemon *daemon);
void viewers_stop(struct daemon *daemon);

void viewer_ask(struct connection *connection, const Fairlock__View *view);
void viewer_subscribe(struct connection *connection, const Fairlock__Subscribe *subscribe);

/* The peer has taken all that we had for it. */
void viewer_caught_up(struct connection *connection);

void viewer_depart(struct connection *connection);

/* Sends the subscriptions that are due. */
void viewers_tick(struct daemon *daemon);

void viewers_trace(const struct watched *lock, const struct interval *checked, size_t count);
void viewers_trace_loss(const struct watched *lock, uint64_t count);

#endif
