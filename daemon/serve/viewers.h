/* Peers that watch: status requests, subscriptions and traces. None of them can slow the audit. */
#ifndef FAIRLOCK_DAEMON_SERVE_VIEWERS_H
#define FAIRLOCK_DAEMON_SERVE_VIEWERS_H

#include "daemon/serve/status.h"

struct viewers {
    struct sources sources;
    struct viewer *list;
    struct event *answer_timer;
};

void viewers_start(struct viewers *viewers, struct event_base *events, struct sources sources);
void viewers_stop(struct viewers *viewers);

/* Feeds the traces. */
struct listener viewers_listener(struct viewers *viewers);

void viewer_ask(struct viewers *viewers, struct connection *connection, const Fairlock__View *view);
void viewer_subscribe(struct viewers *viewers, struct connection *connection,
                      const Fairlock__Subscribe *subscribe);

/* The peer has taken all that we had for it. */
void viewer_caught_up(struct connection *connection);

void viewer_depart(struct connection *connection);

/* Sends the subscriptions that are due. */
void viewers_tick(struct viewers *viewers);

#endif
