/* The daemon's side of the protocol: who may connect, and who handles each request. */
#ifndef FAIRLOCK_DAEMON_SERVE_SERVER_H
#define FAIRLOCK_DAEMON_SERVE_SERVER_H

#include "daemon/serve/senders.h"
#include "daemon/serve/viewers.h"

struct server {
    struct connections connections;
    struct senders senders;
    struct viewers viewers;
};

void server_start(struct server *server, struct event_base *events, struct sources sources);

/* Takes over a new connection's socket. `context` is a struct server. */
void server_admit(void *context, int socket);

/* Gives each peer a moment to take its replies, then closes all. */
void server_stop(struct server *server);

#endif
