#include "client/etcd/grpc.h"

#include <endian.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/etcd/lease.h"
#include "proto/memory/memory.h"

enum {
    PREFIX_SIZE = 5, /* a flag for compression, and the length */
    PADDING_HEAD_SIZE = 4,
    LARGEST_INPUT = 64 << 20,
    LONGEST_POLL_MS = 60000,
};

static size_t take_body(const char *bytes, size_t one, size_t size, void *context)
{
    (void)one;
    struct call *call = context;
    if (call->size + size > LARGEST_INPUT)
        return 0;
    call->input = grow(call->input, &call->capacity, call->size + size, 1);
    memcpy(call->input + call->size, bytes, size);
    call->size += size;
    return size;
}

static size_t take_header(const char *bytes, size_t one, size_t size, void *context)
{
    (void)one;
    struct call *call = context;
    char line[CURL_ERROR_SIZE];
    snprintf(line, sizeof line, "%.*s", (int)size, bytes);
    line[strcspn(line, "\r\n")] = '\0';
    const char *value = line + strcspn(line, " ");
    value += *value != '\0';
    if (strstr(line, "grpc-status:") == line) {
        call->code = (enum grpc_code)strtol(value, NULL, 10);
    } else if (strstr(line, "grpc-message:") == line) {
        char *plain = must(curl_easy_unescape(NULL, value, 0, NULL));
        snprintf(call->cause, sizeof call->cause, "%s", plain);
        curl_free(plain);
    }
    return size;
}

static void set_headers(struct call *call, const char *token)
{
    /* Without the third, a member that has lost its quorum would just be silent. */
    static const char *const fixed[] = {"content-type: application/grpc", "te: trailers",
                                        "hasleader: true", "expect:"};
    for (size_t i = 0; i < sizeof fixed / sizeof *fixed; i++)
        call->headers = must(curl_slist_append(call->headers, fixed[i]));
    char *line = NULL;
    if (token && asprintf(&line, "token: %.*s", (int)strcspn(token, "\r\n"), token) > 0) {
        call->headers = must(curl_slist_append(call->headers, line));
        free(line);
    }
    curl_easy_setopt(call->easy, CURLOPT_HTTPHEADER, call->headers);
}

static long whole_seconds(uint64_t ns)
{
    return (long)fl_min(fl_max(ns / FL_SECOND, 1), INT16_MAX);
}

static void set_route(CURL *easy, struct target target, const char *method)
{
    const struct access *access = target.access;
    char url[400];
    snprintf(url, sizeof url, "%s/etcdserverpb.%s", target.endpoint, method);
    curl_easy_setopt(easy, CURLOPT_URL, url);
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, CURL_HTTP_VERSION_2_PRIOR_KNOWLEDGE);
    /* libcurl 7.88 fails the second request on a connection without TLS. */
    long is_plain = strncmp(url, "https", 5) != 0;
    curl_easy_setopt(easy, CURLOPT_FRESH_CONNECT, is_plain);
    curl_easy_setopt(easy, CURLOPT_FORBID_REUSE, is_plain);
    if (access->keepalive_ns || access->keepalive_patience_ns) {
        /* The kernel gives up after nine probes. */
        curl_easy_setopt(easy, CURLOPT_TCP_KEEPALIVE, 1L);
        curl_easy_setopt(easy, CURLOPT_TCP_KEEPIDLE, whole_seconds(access->keepalive_ns));
        curl_easy_setopt(easy, CURLOPT_TCP_KEEPINTVL,
                         whole_seconds(access->keepalive_patience_ns / 9));
    }
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    if (access->authority) {
        curl_easy_setopt(easy, CURLOPT_CAINFO, access->authority);
        curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    }
    curl_easy_setopt(easy, CURLOPT_SSLCERT, access->certificate);
    curl_easy_setopt(easy, CURLOPT_SSLKEY, access->key);
    curl_easy_setopt(easy, CURLOPT_SSL_VERIFYPEER, (long)!access->trusts_anybody);
    curl_easy_setopt(easy, CURLOPT_SSL_VERIFYHOST, access->trusts_anybody ? 0L : 2L);
}

static size_t give_body(char *bytes, size_t one, size_t room, void *context)
{
    (void)one;
    struct call *call = context;
    if (!call->output || (call->is_stream && call->sent == call->output_size))
        return CURL_READFUNC_PAUSE;
    size_t size = (size_t)fl_min(room, call->output_size - call->sent);
    memcpy(bytes, call->output + call->sent, size);
    call->sent += size;
    return size;
}

size_t call_size_of(const ProtobufCMessage *message)
{
    return PREFIX_SIZE + protobuf_c_message_get_packed_size(message);
}

bool call_has_room(const struct call *call, const ProtobufCMessage *message)
{
    return call_size_of(message) + PADDING_HEAD_SIZE <= call->output_size;
}

void call_send(struct call *call, const ProtobufCMessage *message)
{
    call->output = must(calloc(1, call->output_size));
    uint32_t length = htobe32((uint32_t)(call->output_size - PREFIX_SIZE));
    memcpy(call->output + 1, &length, sizeof length);
    size_t size = PREFIX_SIZE + protobuf_c_message_pack(message, call->output + PREFIX_SIZE);
    if (size < call->output_size) {
        /* Bytes in field 2047, which no message has. */
        size_t rest = call->output_size - size - PADDING_HEAD_SIZE;
        uint8_t head[] = {0xfa, 0x7f, (uint8_t)(rest | 0x80), (uint8_t)(rest >> 7)};
        memcpy(call->output + size, head, sizeof head);
    }
    curl_easy_pause(call->easy, CURLPAUSE_CONT);
}

struct call *call_start(CURLM *multi, struct target target, const char *method, size_t size)
{
    struct call *call = must(malloc(sizeof *call));
    *call = (struct call){.multi = multi,
                          .easy = must(curl_easy_init()),
                          .output_size = size,
                          .code = GRPC_NO_ANSWER};
    call->is_stream = strstr(method, "Watch") || strstr(method, "KeepAlive");
    set_route(call->easy, target, method);
    set_headers(call, target.token);
    curl_easy_setopt(call->easy, CURLOPT_POST, 1L);
    /* Or the request's end is sent apart, and libcurl 7.88 drops an answer that comes before it. */
    if (!call->is_stream)
        curl_easy_setopt(call->easy, CURLOPT_POSTFIELDSIZE, (long)size);
    curl_easy_setopt(call->easy, CURLOPT_READFUNCTION, give_body);
    curl_easy_setopt(call->easy, CURLOPT_READDATA, call);
    curl_easy_setopt(call->easy, CURLOPT_WRITEFUNCTION, take_body);
    curl_easy_setopt(call->easy, CURLOPT_WRITEDATA, call);
    curl_easy_setopt(call->easy, CURLOPT_HEADERFUNCTION, take_header);
    curl_easy_setopt(call->easy, CURLOPT_HEADERDATA, call);
    curl_easy_setopt(call->easy, CURLOPT_ERRORBUFFER, call->cause);
    curl_easy_setopt(call->easy, CURLOPT_PRIVATE, call);
    if (*target.addresses.text) {
        call->addresses = must(curl_slist_append(NULL, target.addresses.text));
        curl_easy_setopt(call->easy, CURLOPT_RESOLVE, call->addresses);
    } else if (target.addresses.problem || target.addresses.is_awaited) {
        snprintf(call->cause, sizeof call->cause, "cannot resolve its name: %s",
                 target.addresses.problem ? target.addresses.problem : "no answer");
        call->has_ended = true;
        return call;
    }
    curl_multi_add_handle(multi, call->easy);
    return call;
}

void call_end_request(struct call *call)
{
    call->is_stream = false;
    curl_easy_pause(call->easy, CURLPAUSE_CONT);
}

static void *allocate(void *arena, size_t size)
{
    return arena_array(arena, size, 1);
}

static void leave_to_arena(void *arena, void *memory)
{
    (void)arena, (void)memory;
}

void *call_take(struct call *call, const ProtobufCMessageDescriptor *descriptor,
                struct arena *arena)
{
    uint32_t length;
    if (call->size < PREFIX_SIZE)
        return NULL;
    memcpy(&length, call->input + 1, sizeof length);
    length = be32toh(length);
    if (call->size - PREFIX_SIZE < length)
        return NULL;
    ProtobufCAllocator allocator = {allocate, leave_to_arena, arena};
    void *message =
        protobuf_c_message_unpack(descriptor, &allocator, length, call->input + PREFIX_SIZE);
    call->size -= PREFIX_SIZE + length;
    memmove(call->input, call->input + PREFIX_SIZE + length, call->size);
    call->has_ended |= !message;
    return message;
}

void call_free(struct call *call)
{
    if (!call)
        return;
    curl_multi_remove_handle(call->multi, call->easy);
    curl_easy_cleanup(call->easy);
    curl_slist_free_all(call->headers);
    curl_slist_free_all(call->addresses);
    free(call->output);
    free(call->input);
    free(call);
}

void calls_await(CURLM *multi, int fd, uint64_t until)
{
    struct curl_waitfd other = {.fd = fd, .events = CURL_WAIT_POLLIN};
    uint64_t ms = (fl_elapsed(lease_now(), until) + FL_MILLISECOND - 1) / FL_MILLISECOND;
    int count;
    curl_multi_poll(multi, &other, fd >= 0, (int)fl_min(ms, LONGEST_POLL_MS), NULL);
    curl_multi_perform(multi, &count);
    for (const CURLMsg *news; (news = curl_multi_info_read(multi, &count));) {
        struct call *call;
        curl_easy_getinfo(news->easy_handle, CURLINFO_PRIVATE, &call);
        call->has_ended = true;
        if (!*call->cause && news->data.result != CURLE_OK)
            snprintf(call->cause, sizeof call->cause, "%s", curl_easy_strerror(news->data.result));
    }
}
