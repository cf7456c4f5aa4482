/* A lock's keys, as docs/formats.md gives them, and the rule for who may enter. */
#ifndef FAIRLOCK_CLIENT_ETCD_QUEUE_H
#define FAIRLOCK_CLIENT_ETCD_QUEUE_H

#include <jansson.h>

#include "client/etcd/cluster.h"
#include "client/etcd/transaction.h"

#define QUEUE_FOLDER "/"
#define MARK_FOLDER "#held/"
#define DEATH_MARK "died"

/* A request, or the mark of one that has entered. A key that is not ours asks for the whole lock.
 */
struct entry {
    const char *id; /* the last part of its key: the lease, in hexadecimal */
    int64_t created, modified;
    int64_t lease; /* or 0 */
    bool shared;
    uint32_t permits, take;
    json_t *value; /* NULL if it is not ours */
};

struct entries {
    struct entry *items; /* oldest first */
    size_t count;
};

/* Starts as zero. */
struct queue {
    struct arena arena;
    int64_t revision;
    struct entries requests, marks;
    struct entries orphans; /* the marks whose request had gone at that revision */
    int64_t death;          /* when the mark of a death was last put, or 0 */
};

const char *key_in(struct arena *arena, const char *name, const char *folder, const char *id);

/* Makes the transaction end by reading the lock; and takes what it read. False if that is missing.
 */
void queue_ask(struct arena *arena, Etcd__Transaction *transaction, const char *name);
bool queue_take(struct queue *queue, const Etcd__Verdict *verdict, const char *name);

/* Only reads it, in one attempt. A full etcd may refuse even such a transaction, and then this
 * reads the two folders apart, at one revision. */
const Etcd__Verdict *queue_read(struct cluster *cluster, const char *name, struct arena *arena);

void queue_note_deletion(struct queue *queue, const char *name, ProtobufCBinaryData key);

void queue_free(struct queue *queue);

/* NULL if there is none. */
const struct entry *entry_with_id(struct entries entries, const char *id);

/* 0, and "", if it is absent. */
int64_t entry_number(const struct entry *entry, const char *key);
const char *entry_text(const struct entry *entry, const char *key);

/* Whether those that came before it leave it room. They can only get fewer. */
bool has_room(struct entries requests, const struct entry *request);

#endif
