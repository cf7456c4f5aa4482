/* One gRPC call over libcurl's HTTP/2: one message out, and any number back. */
#ifndef FAIRLOCK_CLIENT_ETCD_GRPC_H
#define FAIRLOCK_CLIENT_ETCD_GRPC_H

#include <curl/curl.h>

#include "client/etcd/addresses.h"
#include "proto/messages/arena.h"

enum grpc_code {
    GRPC_NO_ANSWER = -1,
    GRPC_INVALID_ARGUMENT = 3,
    GRPC_NOT_FOUND = 5,
    GRPC_PERMISSION_DENIED = 7,
    GRPC_UNAUTHENTICATED = 16,
};

struct call {
    CURLM *multi;
    CURL *easy;
    struct curl_slist *headers, *addresses;
    uint8_t *output; /* NULL until it is given */
    size_t output_size, sent;
    uint8_t *input;
    size_t size, capacity;
    bool is_stream; /* its request stays open, or etcd's proxy would cancel it */
    bool has_ended;
    enum grpc_code code;
    char cause[CURL_ERROR_SIZE];
};

struct target {
    const struct access *access;
    const char *endpoint;
    const char *token; /* or NULL */
    struct addresses addresses;
};

size_t call_size_of(const ProtobufCMessage *message);

/* `method` is such as "KV/Txn". It connects, and then waits for call_send. `size` is that of the
 * message; or a guess below 16 KB, if that has yet to be made. */
struct call *call_start(CURLM *multi, struct target target, const char *method, size_t size);

/* Whether the guess was enough. The message is then padded to it. */
bool call_has_room(const struct call *call, const ProtobufCMessage *message);

void call_send(struct call *call, const ProtobufCMessage *message);

/* Ends a stream's request, so that etcd ends the call as a success. */
void call_end_request(struct call *call);

/* The next message that has come whole, or NULL. */
void *call_take(struct call *call, const ProtobufCMessageDescriptor *descriptor,
                struct arena *arena);

/* NULL is allowed. */
void call_free(struct call *call);

/* Moves all calls on, and returns once anything has happened, to them or to `fd`, or by `until`. */
void calls_await(CURLM *multi, int fd, uint64_t until);

#endif
