/* A viewer's connection to the daemon. */
#ifndef FAIRLOCK_CLIENT_LINK_LINK_H
#define FAIRLOCK_CLIENT_LINK_LINK_H

#include "proto/frame.h"
#include "proto/text/text.h"
#include "shm/segment/names.h"

/* One whole answer: its locks, sorted by identity, and its end. Starts as zero. */
struct status {
    Fairlock__Lock **locks;
    size_t count;
    size_t capacity;
    Fairlock__StatusEnd *end;
};

struct link {
    int socket; /* -1 when closed */
    uint8_t *bytes;
    size_t size;
    size_t capacity;
    struct status arriving;
    struct status status; /* the latest whole one */
    uint64_t status_count;
    Fairlock__History *history; /* as it arrives */
    /* Optional; set it after opening. */
    void (*on_trace)(const Fairlock__Trace *trace, void *context);
    void *context;
};

/* False, with errno set, if there is no daemon that we can trust. */
bool link_open(struct link *link, const struct fl_namespace *space);
void link_close(struct link *link);

bool link_subscribe(struct link *link, Fairlock__View *view, uint32_t period_ms, bool trace);

/* Handles what has arrived, without waiting. False once the connection has ended. */
bool link_read(struct link *link);

/* Reads until one more status has arrived. False if the daemon ends, or is silent for too long. */
bool link_await_status(struct link *link);

/* Asks for the status and waits for it. */
bool link_fetch_status(struct link *link, Fairlock__View *view);

/* The caller frees the answer. NULL if the daemon ends, or is silent for too long. */
Fairlock__History *link_fetch_history(struct link *link, Fairlock__Question *question);

void status_add(struct status *status, Fairlock__Lock *lock);

/* By identity, as status_find needs. */
void status_sort(struct status *status);

/* What a View calls the lock, and what tells it from all others. */
static inline ProtobufCBinaryData identity_of(const Fairlock__Lock *lock)
{
    return lock->key.len ? lock->key : lock->name;
}

/* NULL if there is none. */
Fairlock__Lock *status_find(const struct status *status, ProtobufCBinaryData identity);

/* Turns that nobody checked. */
static inline uint64_t unaudited_turns(const Fairlock__Audit *audit)
{
    return audit->unaudited + audit->unrecorded;
}

/* A name or a label, made safe for a terminal. */
static inline struct safe_text printable_field(ProtobufCBinaryData bytes)
{
    return printable_bytes(bytes.data, bytes.len);
}

#endif
