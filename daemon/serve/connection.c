#include "daemon/serve/connection.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <utlist.h>

#include "proto/frame.h"
#include "proto/memory/memory.h"
#include "shm/os/clock.h"

enum {
    READ_SIZE = 3 * FL_MAX_REQUEST,
    /* For all peers together. Past it, the one that holds most is dropped. */
    BUFFER_BUDGET = 24 << 20,
};

#define FAREWELL_TIME (500 * FL_MILLISECOND)

static void close_soon(struct connection *connection)
{
    connection->is_closing = true;
    connection->all->buffered_bytes -= connection->charged;
    connection->charged = 0;
    event_active(connection->readable, EV_READ, 0);
}

static void drop_greediest(struct connections *all)
{
    struct connection *greediest = all->list;
    struct connection *each;
    DL_FOREACH (all->list, each) {
        if (each->charged > greediest->charged)
            greediest = each;
    }
    evbuffer_drain(greediest->output, connection_backlog(greediest));
    close_soon(greediest);
}

static void settle_account(struct connection *connection)
{
    struct connections *all = connection->all;
    size_t held =
        connection->is_closing ? 0 : connection->unread_size + connection_backlog(connection);
    all->buffered_bytes += held - connection->charged;
    connection->charged = held;
    while (all->buffered_bytes > BUFFER_BUDGET)
        drop_greediest(all);
}

static void destroy(struct connection *connection)
{
    struct connections *all = connection->all;
    all->handlers.closing(connection);
    all->buffered_bytes -= connection->charged;
    DL_DELETE(all->list, connection);
    event_free(connection->readable);
    event_free(connection->writable);
    evbuffer_free(connection->output);
    close(connection->socket);
    fl_peer_forget(&connection->peer);
    free(connection->unread);
    free(connection);
}

static void dispatch(struct connection *connection, const Fairlock__Request *request)
{
    if (!request)
        connection_refuse(connection, "the frame is not a Request");
    else if (request->version != FL_WIRE_VERSION)
        connection_refuse(connection, "this daemon speaks version 1 of the protocol");
    else
        connection->all->handlers.request(connection->all->handlers.context, connection, request);
}

/* Returns how many bytes it used. */
static size_t handle_frames(struct connection *connection, const uint8_t *bytes, size_t available)
{
    size_t used = 0;
    while (!connection->is_closing && !connection->paused) {
        size_t size;
        enum fl_frame_state state =
            fl_frame_peek(bytes + used, available - used, FL_MAX_REQUEST, &size);
        if (state == FL_FRAME_OVERSIZED)
            connection_refuse(connection, "the frame is longer than 65536 bytes");
        if (state != FL_FRAME_WHOLE)
            break;
        Fairlock__Request *request = fl_frame_unpack_request(bytes + used, size);
        dispatch(connection, request);
        if (request)
            fairlock__request__free_unpacked(request, NULL);
        used += size;
    }
    return used;
}

static void keep_unread(struct connection *connection, const uint8_t *bytes, size_t size)
{
    free(connection->unread);
    connection->unread = size ? memcpy(must(malloc(size)), bytes, size) : NULL;
    connection->unread_size = size;
}

/* One read a turn, so that a flood from one peer does not starve the others. */
static void on_readable(evutil_socket_t socket, short what, void *context)
{
    (void)what;
    static uint8_t bytes[READ_SIZE];
    struct connection *connection = context;
    if (connection->is_closing) {
        destroy(connection);
        return;
    }
    size_t available = connection->unread_size;
    if (available)
        memcpy(bytes, connection->unread, available);
    bool ended = false;
    if (available < READ_SIZE) {
        ssize_t got = read(socket, bytes + available, READ_SIZE - available);
        ended = got == 0 || (got < 0 && errno != EAGAIN && errno != EINTR);
        available += got > 0 ? (size_t)got : 0;
    }
    size_t used = handle_frames(connection, bytes, available);
    keep_unread(connection, bytes + used, available - used);
    connection->all->handlers.read_ended(connection);
    settle_account(connection);
    if (connection->is_closing || (ended && !connection->paused))
        destroy(connection);
    else if (connection->paused)
        event_del(connection->readable);
}

static void write_some(struct connection *connection)
{
    if (evbuffer_write(connection->output, connection->socket) < 0 && errno != EAGAIN &&
        errno != EINTR)
        close_soon(connection);
}

static void on_writable(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    struct connection *connection = context;
    write_some(connection);
    settle_account(connection);
    if (connection->is_closing || connection_backlog(connection) == 0)
        event_del(connection->writable);
    if (!connection->is_closing && connection_backlog(connection) == 0)
        connection->all->handlers.caught_up(connection);
}

void connection_open(struct connections *all, int socket, struct fl_peer peer)
{
    struct connection *connection = must(malloc(sizeof *connection));
    *connection = (struct connection){
        .all = all,
        .socket = socket,
        .peer = peer,
        .readable =
            must(event_new(all->events, socket, EV_READ | EV_PERSIST, on_readable, connection)),
        .writable =
            must(event_new(all->events, socket, EV_WRITE | EV_PERSIST, on_writable, connection)),
        .output = must(evbuffer_new())};
    DL_APPEND(all->list, connection);
    event_add(connection->readable, NULL);
}

void connection_send(struct connection *connection, Fairlock__Reply *reply)
{
    if (connection->is_closing)
        return;
    reply->version = FL_WIRE_VERSION;
    struct evbuffer_iovec space;
    if (evbuffer_reserve_space(connection->output, (ev_ssize_t)fl_frame_size(&reply->base), &space,
                               1) != 1) {
        close_soon(connection);
        return;
    }
    space.iov_len = fl_frame_pack(&reply->base, space.iov_base);
    evbuffer_commit_space(connection->output, &space, 1);
    event_add(connection->writable, NULL);
    settle_account(connection);
}

void connection_refuse(struct connection *connection, const char *reason)
{
    Fairlock__Reply reply = FAIRLOCK__REPLY__INIT;
    reply.body_case = FAIRLOCK__REPLY__BODY_REFUSAL;
    reply.refusal = (char *)reason;
    connection_send(connection, &reply);
    write_some(connection);
    close_soon(connection);
}

void connection_resume(struct connection *connection)
{
    connection->paused = false;
    event_add(connection->readable, NULL);
    event_active(connection->readable, EV_READ, 0);
}

size_t connection_backlog(const struct connection *connection)
{
    return evbuffer_get_length(connection->output);
}

void connections_finish(struct connections *all)
{
    uint64_t deadline = fl_deadline_after(FAREWELL_TIME);
    struct connection *connection;
    struct connection *following;
    DL_FOREACH_SAFE (all->list, connection, following) {
        struct pollfd room = {.fd = connection->socket, .events = POLLOUT};
        while (!connection->is_closing && connection_backlog(connection) > 0 &&
               poll(&room, 1, (int)(fl_elapsed(fl_local_now(), deadline) / FL_MILLISECOND)) > 0)
            write_some(connection);
        destroy(connection);
    }
}
