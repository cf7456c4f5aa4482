#include "client/link/link.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "proto/dial.h"
#include "proto/memory/memory.h"
#include "shm/os/descriptor.h"
#include "shm/segment/layout.h"

enum {
    READ_SIZE = 256 * 1024,
    SILENCE_LIMIT_MS = 3000,
};

bool link_open(struct link *link, const struct fl_namespace *space)
{
    *link = (struct link){.socket = fl_dial(space, NULL)};
    return link->socket >= 0;
}

static void status_free(struct status *status)
{
    for (size_t i = 0; i < status->count; i++)
        fairlock__lock__free_unpacked(status->locks[i], NULL);
    free(status->locks);
    if (status->end)
        fairlock__status_end__free_unpacked(status->end, NULL);
    *status = (struct status){0};
}

void link_close(struct link *link)
{
    fl_close(&link->socket);
    free(link->bytes);
    status_free(&link->arriving);
    status_free(&link->status);
    *link = (struct link){.socket = -1};
}

static bool send_request(const struct link *link, Fairlock__Request *request)
{
    uint8_t frame[4 * FL_MAX_NAME];
    request->version = FL_WIRE_VERSION;
    size_t size = fl_frame_pack(&request->base, frame);
    return send(link->socket, frame, size, MSG_NOSIGNAL) == (ssize_t)size;
}

bool link_subscribe(struct link *link, Fairlock__View *view, uint32_t period_ms, bool trace)
{
    Fairlock__Subscribe subscribe = FAIRLOCK__SUBSCRIBE__INIT;
    subscribe.view = view;
    subscribe.period_ms = period_ms;
    subscribe.trace = trace;
    Fairlock__Request request = FAIRLOCK__REQUEST__INIT;
    request.body_case = FAIRLOCK__REQUEST__BODY_SUBSCRIBE;
    request.subscribe = &subscribe;
    return send_request(link, &request);
}

static int compare_locks(const void *left, const void *right)
{
    return fl_bytes_compare(identity_of(*(Fairlock__Lock *const *)left),
                            identity_of(*(Fairlock__Lock *const *)right));
}

void status_add(struct status *status, Fairlock__Lock *lock)
{
    status->locks =
        grow(status->locks, &status->capacity, status->count + 1, sizeof(Fairlock__Lock *));
    status->locks[status->count++] = lock;
}

void status_sort(struct status *status)
{
    if (status->count)
        qsort(status->locks, status->count, sizeof(Fairlock__Lock *), compare_locks);
}

Fairlock__Lock *status_find(const struct status *status, ProtobufCBinaryData identity)
{
    Fairlock__Lock wanted = {.name = identity};
    Fairlock__Lock *key = &wanted;
    if (status->count == 0)
        return NULL;
    Fairlock__Lock **found =
        bsearch(&key, status->locks, status->count, sizeof(Fairlock__Lock *), compare_locks);
    return found ? *found : NULL;
}

/* Viewers rely on these parts, which the daemon always sends but the wire format lets it omit. */
static bool is_complete(const Fairlock__Lock *lock)
{
    const Fairlock__Audit *audit = lock->audit;
    if (!audit || !audit->findings || !audit->wait || !audit->hold || !audit->recent)
        return false;
    for (size_t i = 0; i < audit->n_processes; i++) {
        if (!audit->processes[i]->wait || !audit->processes[i]->hold)
            return false;
    }
    return true;
}

/* Takes what it keeps out of the reply. */
static void handle(struct link *link, Fairlock__Reply *reply)
{
    struct status *arriving = &link->arriving;
    if (reply->body_case == FAIRLOCK__REPLY__BODY_TRACE && link->on_trace) {
        link->on_trace(reply->trace, link->context);
    } else if (reply->body_case == FAIRLOCK__REPLY__BODY_LOCK && is_complete(reply->lock)) {
        status_add(arriving, reply->lock);
        reply->body_case = FAIRLOCK__REPLY__BODY__NOT_SET;
    } else if (reply->body_case == FAIRLOCK__REPLY__BODY_HISTORY && !link->history) {
        link->history = reply->history;
        reply->body_case = FAIRLOCK__REPLY__BODY__NOT_SET;
    } else if (reply->body_case == FAIRLOCK__REPLY__BODY_END) {
        arriving->end = reply->end;
        reply->body_case = FAIRLOCK__REPLY__BODY__NOT_SET;
        status_sort(arriving);
        status_free(&link->status);
        link->status = *arriving;
        *arriving = (struct status){0};
        link->status_count++;
    }
}

bool link_read(struct link *link)
{
    link->bytes = grow(link->bytes, &link->capacity, link->size + READ_SIZE, 1);
    ssize_t got = read(link->socket, link->bytes + link->size, READ_SIZE);
    if (got <= 0)
        return got < 0 && (errno == EAGAIN || errno == EINTR);
    link->size += (size_t)got;
    size_t used = 0;
    size_t size;
    enum fl_frame_state state;
    while ((state = fl_frame_peek(link->bytes + used, link->size - used, FL_MAX_REPLY, &size)) ==
           FL_FRAME_WHOLE) {
        Fairlock__Reply *reply = fl_frame_unpack_reply(link->bytes + used, size);
        if (!reply)
            return false;
        handle(link, reply);
        fairlock__reply__free_unpacked(reply, NULL);
        used += size;
    }
    link->size -= used;
    memmove(link->bytes, link->bytes + used, link->size);
    return state == FL_FRAME_PARTIAL;
}

static bool await_more(struct link *link)
{
    struct pollfd input = {.fd = link->socket, .events = POLLIN};
    return poll(&input, 1, SILENCE_LIMIT_MS) != 0 && link_read(link);
}

bool link_await_status(struct link *link)
{
    for (uint64_t before = link->status_count; link->status_count == before;) {
        if (!await_more(link))
            return false;
    }
    return true;
}

Fairlock__History *link_fetch_history(struct link *link, Fairlock__Question *question)
{
    Fairlock__Request request = FAIRLOCK__REQUEST__INIT;
    request.body_case = FAIRLOCK__REQUEST__BODY_HISTORY;
    request.history = question;
    for (bool going = send_request(link, &request); going && !link->history;)
        going = await_more(link);
    Fairlock__History *history = link->history;
    link->history = NULL;
    return history;
}

bool link_fetch_status(struct link *link, Fairlock__View *view)
{
    Fairlock__Request request = FAIRLOCK__REQUEST__INIT;
    request.body_case = FAIRLOCK__REQUEST__BODY_STATUS;
    request.status = view;
    return send_request(link, &request) && link_await_status(link);
}
