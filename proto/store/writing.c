#include "proto/store/writing.h"

#include <stdlib.h>
#include <string.h>

#include "proto/memory/memory.h"
#include "proto/messages/past.h"
#include "shm/os/clock.h"

#define NONE UINT64_MAX

static uint64_t lock_of(struct store *store, const Fairlock__Past *past)
{
    const uint64_t access[] = {(uint64_t)past->is_file, past->uid, past->gid, past->mode};
    uint64_t id = STORE_DO(
        store, "SELECT id FROM locks WHERE (name, is_file, uid, gid, mode) = (?, ?, ?, ?, ?)",
        "biiii", past->lock, access[0], access[1], access[2], access[3]);
    return id ? id
              : STORE_DO(store,
                         "INSERT INTO locks (name, is_file, uid, gid, mode) VALUES (?, ?, ?, ?, ?)"
                         " RETURNING id",
                         "biiii", past->lock, access[0], access[1], access[2], access[3]);
}

/* With the lock's ID, since a peer chooses the key, and must not touch another lock's turn. */
static uint64_t key_of(uint64_t lock, const Fairlock__Turn *turn)
{
    return (turn->key ^ lock * UINT64_C(0x9e3779b97f4a7c15)) >> 1;
}

static bool has_turn(struct store *store, uint64_t lock, const Fairlock__Turn *turn)
{
    return STORE_DO(store, "SELECT 1 FROM turns WHERE key = ?", "i", key_of(lock, turn));
}

static void add_keys(struct store *store, uint64_t key, const Fairlock__Turn *turn)
{
    Fairlock__Keys keys = FAIRLOCK__KEYS__INIT;
    keys.n_keys = turn->n_keys;
    keys.keys = turn->keys;
    ProtobufCBinaryData packed = {.data = must(malloc(fairlock__keys__get_packed_size(&keys)))};
    packed.len = fairlock__keys__pack(&keys, packed.data);
    STORE_DO(store, "INSERT OR IGNORE INTO turn_keys VALUES (?, ?)", "ib", key, packed);
    free(packed.data);
}

static void add_turn(struct store *store, uint64_t lock, const Fairlock__Turn *turn,
                     bool from_record)
{
    uint64_t key = key_of(lock, turn);
    if (turn->n_keys)
        add_keys(store, key, turn);
    STORE_DO(
        store,
        "INSERT INTO turns VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE"
        " SET (label, requested_at, entered_at, ended_at, wait_ns, hold_ns, outcome, status, "
        "signal)"
        " = (?3, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14) WHERE lock = ?2 AND NOT ?15",
        "iibiiiiniinsnni", key, lock, turn->label, (uint64_t)turn->pid, (uint64_t)turn->shared,
        (uint64_t)turn->take, turn->requested_at, turn->entered_at ? turn->entered_at : NONE,
        turn->ended_at, turn->wait_ns,
        turn->entered_at && !turn->hold_unseen ? turn->hold_ns : NONE, turn->outcome,
        turn->has_status ? turn->status : NONE, turn->signal ? turn->signal : NONE,
        (uint64_t)from_record);
    STORE_DO(
        store,
        "UPDATE locks SET longest_ns = max(longest_ns, ?2), last_run_at = max(last_run_at, ?3),"
        " last_run = iif(?3 >= last_run_at AND ?3, ?4, last_run),"
        " last_success_at = max(last_success_at, ?5) WHERE id = ?1",
        "iiiii", lock, fl_elapsed(turn->requested_at, turn->ended_at),
        from_record ? 0 : turn->ended_at, key,
        !from_record && !turn->hold_unseen && strcmp(turn->outcome, "ok") == 0 ? turn->ended_at
                                                                               : 0);
}

static void add_minute(struct store *store, uint64_t lock, const Fairlock__Minute *minute)
{
    STORE_DO(
        store,
        "INSERT INTO minutes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET"
        " turns = turns + ?3, wait_ns = wait_ns + ?4, hold_ns = hold_ns + ?5,"
        " longest_wait_ns = max(longest_wait_ns, ?6), longest_hold_ns = max(longest_hold_ns, ?7),"
        " busy = busy + ?8, timed_out = timed_out + ?9, cancelled = cancelled + ?10",
        "iiiiiiiiii", lock, minute->began_at, minute->turns, minute->wait_ns, minute->hold_ns,
        minute->longest_wait_ns, minute->longest_hold_ns, minute->busy, minute->timed_out,
        minute->cancelled);
}

static void add_running(struct store *store, const Fairlock__Past *past)
{
    Fairlock__Past note = *past;
    note.writer = 0;
    ProtobufCBinaryData packed = {.data = must(malloc(fairlock__past__get_packed_size(&note)))};
    packed.len = fairlock__past__pack(&note, packed.data);
    STORE_DO(store,
             "INSERT INTO running VALUES (?, ?, ?)"
             " ON CONFLICT DO UPDATE SET (seen_at, past) = (?2, ?3) WHERE seen_at <= ?2",
             "iib", past->running->key, past->running->ended_at, packed);
    free(packed.data);
}

static void forget_running(struct store *store, const Fairlock__Turn *turn)
{
    STORE_DO(store, "DELETE FROM running WHERE key = ?", "i", turn->key);
}

static bool is_new(struct store *store, const Fairlock__Past *past)
{
    return !past->writer ||
           STORE_DO(store,
                    "INSERT INTO writers VALUES (?, ?) ON CONFLICT DO UPDATE SET sequence = ?2"
                    " WHERE sequence < ?2 RETURNING 1",
                    "ii", past->writer, past->sequence);
}

void store_add(const Fairlock__Past *past, void *store)
{
    if (!is_new(store, past))
        return;
    uint64_t lock = lock_of(store, past);
    if (past->turn) {
        add_turn(store, lock, past->turn, past->from_record);
        forget_running(store, past->turn);
    }
    if (past->running && !has_turn(store, lock, past->running))
        add_running(store, past);
    if (past->minute)
        add_minute(store, lock, past->minute);
    if (past->finding)
        STORE_DO(store, "INSERT INTO findings VALUES (?, ?, ?, ?)", "iiss", lock,
                 past->finding->found_at, past->finding->kind, past->finding->message);
}

void store_each_running(struct store *store, void (*visit)(const Fairlock__Past *, void *),
                        void *context)
{
    if (!STORE_DO(store, "SELECT 1 FROM sqlite_master WHERE name = 'running'", ""))
        return;
    sqlite3_stmt *rows = store_bind(store, "SELECT past FROM running", "");
    while (store_step(store, rows)) {
        const uint8_t *packed = sqlite3_column_blob(rows, 0);
        Fairlock__Past *past =
            fairlock__past__unpack(NULL, (size_t)sqlite3_column_bytes(rows, 0), packed);
        if (past && past->running)
            visit(past, context);
        fairlock__past__free_unpacked(past, NULL);
    }
}

static void settle(const Fairlock__Past *past, void *store)
{
    if (may_still_run(past))
        return;
    /* Its true ending, should that come after all, takes the place of this. */
    uint64_t lock = lock_of(store, past);
    if (!has_turn(store, lock, past->running))
        add_turn(store, lock, past->running, false);
    forget_running(store, past->running);
}

void store_settle_running(struct store *store)
{
    STORE_DO(store, "BEGIN", "");
    store_each_running(store, settle, store);
    STORE_DO(store, "COMMIT", "");
}

/* False if there was nothing. */
static bool drop_before(struct store *store, uint64_t moment_at)
{
    int64_t changes = sqlite3_total_changes64(store->db);
    STORE_DO(store, "BEGIN IMMEDIATE", "");
    STORE_DO(store, "DELETE FROM turns WHERE ended_at < ?", "i", moment_at);
    STORE_DO(store, "DELETE FROM minutes WHERE began_at < ?", "i", moment_at);
    STORE_DO(store, "DELETE FROM findings WHERE found_at < ?", "i", moment_at);
    bool dropped = sqlite3_total_changes64(store->db) > changes;
    if (dropped) {
        STORE_DO(store,
                 "DELETE FROM locks WHERE NOT EXISTS (SELECT 1 FROM turns WHERE lock = id)"
                 " AND NOT EXISTS (SELECT 1 FROM minutes WHERE lock = id)"
                 " AND NOT EXISTS (SELECT 1 FROM findings WHERE lock = id)",
                 "");
        STORE_DO(store, "PRAGMA incremental_vacuum", "");
    }
    STORE_DO(store, "COMMIT", "");
    return dropped;
}

static uint64_t size_of(struct store *store)
{
    return STORE_DO(store, "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size",
                    "");
}

/* The time by which the oldest tenth of all the rows had ended. */
static uint64_t oldest_tenth(struct store *store)
{
    return STORE_DO(store,
                    "SELECT ended_at FROM turns UNION ALL SELECT began_at FROM minutes"
                    " UNION ALL SELECT found_at FROM findings ORDER BY 1 LIMIT 1 OFFSET"
                    " ((SELECT count(*) FROM turns) + (SELECT count(*) FROM minutes) +"
                    " (SELECT count(*) FROM findings)) / 10",
                    "");
}

void store_prune(struct store *store, uint64_t oldest_at, uint64_t most_bytes)
{
    if (oldest_at && store_is_well(store))
        drop_before(store, oldest_at);
    while (size_of(store) > most_bytes && drop_before(store, oldest_tenth(store) + 1)) {
    }
}
