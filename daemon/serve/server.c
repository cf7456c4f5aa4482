#include "daemon/serve/server.h"
#include "daemon/serve/askers.h"

#include <unistd.h>

static void dispatch(void *context, struct connection *connection, const Fairlock__Request *request)
{
    struct server *server = context;
    if (request->body_case == FAIRLOCK__REQUEST__BODY_HELLO)
        sender_greet(&server->senders, connection, request->hello);
    else if (request->body_case == FAIRLOCK__REQUEST__BODY_REPORT)
        sender_report(connection, request->report);
    else if (request->body_case == FAIRLOCK__REQUEST__BODY_REMAINS)
        sender_leave_remains(&server->senders, connection, request->remains);
    else if (request->body_case == FAIRLOCK__REQUEST__BODY_HISTORY)
        asker_ask(&server->viewers.sources, connection, request->history);
    else if (request->body_case == FAIRLOCK__REQUEST__BODY_STATUS)
        viewer_ask(&server->viewers, connection, request->status);
    else if (request->body_case == FAIRLOCK__REQUEST__BODY_SUBSCRIBE)
        viewer_subscribe(&server->viewers, connection, request->subscribe);
    else
        connection_refuse(connection, "this daemon does not know that request");
}

static void on_closing(struct connection *connection)
{
    /* First, since a waiter may be asleep behind this peer's death. */
    sender_depart(connection);
    viewer_depart(connection);
    asker_depart(connection);
}

void server_start(struct server *server, struct event_base *events, struct sources sources)
{
    server->connections = (struct connections){.events = events,
                                               .handlers = {.request = dispatch,
                                                            .read_ended = sender_pause,
                                                            .caught_up = viewer_caught_up,
                                                            .closing = on_closing,
                                                            .context = server}};
    server->senders = (struct senders){.registry = sources.registry, .events = events};
    viewers_start(&server->viewers, events, sources);
}

void server_admit(void *context, int socket)
{
    struct server *server = context;
    struct fl_peer peer;
    if (fl_peer_identify(socket, &peer) &&
        fl_namespace_admits(&server->senders.registry->watcher.space, peer.user.uid)) {
        connection_open(&server->connections, socket, peer);
    } else {
        fl_peer_forget(&peer);
        close(socket);
    }
}

void server_stop(struct server *server)
{
    connections_finish(&server->connections);
    senders_finish(&server->senders);
    viewers_stop(&server->viewers);
}
