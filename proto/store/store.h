/* The history's file: opening it without harming anything else, and its statements. */
#ifndef FAIRLOCK_PROTO_STORE_STORE_H
#define FAIRLOCK_PROTO_STORE_STORE_H

#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>

#include "proto/fairlock.pb-c.h"

#define EMPTY_STORE "it is empty"

enum {
    MOST_STATEMENTS = 48
};

/* Starts as zero. After a failure every call does nothing, until store_close. */
struct store {
    sqlite3 *db;
    char problem[600]; /* empty while all is well */
    bool is_damaged;
    struct {
        const char *sql;
        sqlite3_stmt *prepared;
    } statements[MOST_STATEMENTS];
};

/* With `create` it makes the file, mode 0600, and its folders. A NULL path is one in memory. */
void store_open(struct store *store, const char *path, bool create);

/* Also abandons a transaction, and forgets the problem. */
void store_close(struct store *store);

static inline bool store_is_well(const struct store *store)
{
    return store->db && !*store->problem;
}

/* Binds a value for each letter of `types`: i uint64_t, n uint64_t that is null if it is
 * UINT64_MAX, s string, b ProtobufCBinaryData. `sql` must be a literal. NULL after a failure. */
sqlite3_stmt *store_bind(struct store *store, const char *sql, const char *types, ...);

/* False once there is no further row. */
bool store_step(struct store *store, sqlite3_stmt *statement);

/* Runs it to its end, and returns the first column of its last row, or 0. */
uint64_t store_run(struct store *store, sqlite3_stmt *statement);

#define STORE_DO(store, ...) store_run(store, store_bind(store, __VA_ARGS__))

#endif
