/* Building a transaction. All its parts live in one arena. */
#ifndef FAIRLOCK_CLIENT_ETCD_TRANSACTION_H
#define FAIRLOCK_CLIENT_ETCD_TRANSACTION_H

#include "client/etcd/etcd.pb-c.h"

#include "proto/messages/arena.h"
#include <stdbool.h>

enum {
    MOST_OPERATIONS = 128 /* etcd's own default limit */
};

enum relation {
    IS_EQUAL,
    IS_GREATER,
    IS_LESS,
};

/* One key; or with `is_folder`, all that start with it. A folder ends in a slash. */
struct keys {
    const char *key;
    bool is_folder;
};

Etcd__Transaction *transaction_new(struct arena *arena);

void only_if_created(struct arena *arena, Etcd__Transaction *transaction, struct keys keys,
                     enum relation relation, int64_t revision);
void only_if_modified(struct arena *arena, Etcd__Transaction *transaction, struct keys keys,
                      enum relation relation, int64_t revision);

void then_do(Etcd__Transaction *transaction, Etcd__Operation *operation);
void otherwise_do(Etcd__Transaction *transaction, Etcd__Operation *operation);
void always_do(Etcd__Transaction *transaction, Etcd__Operation *operation);

Etcd__Range *range_of(struct arena *arena, struct keys keys);

Etcd__Operation *reading(struct arena *arena, Etcd__Range *range);
Etcd__Operation *putting(struct arena *arena, const char *key, const char *value, int64_t lease);
Etcd__Operation *erasing(struct arena *arena, const char *key);
Etcd__Operation *nesting(struct arena *arena, Etcd__Transaction *transaction);

#endif
