/* A page is found by walking indexes backwards, and keeping the latest rows that fit. SQLite never
 * sorts, so the memory and the time that a page takes do not grow with the store. */
#include "proto/store/reading.h"

#include <stdlib.h>
#include <string.h>

#include "proto/frame.h"
#include "proto/memory/memory.h"
#include "shm/keys/keys.h"
#include "shm/os/clock.h"

#define MINUTE (60 * FL_SECOND)
/* After this a page ends, even an empty one, since askers take silence for a stopped daemon. */
#define TIME_FOR_A_PAGE (300 * FL_MILLISECOND)
#define FAR (INT64_MAX / 2)

enum {
    /* These two keep a reply within a frame. */
    LARGEST_PAGE = 900,
    LONGEST_TEXT = 1024,
    SUMS = 8,
};

/* A walk gives these. Its parameters are: 1 the lock, 2 since, 3 until, 4 the latest time to look
 * at, and 5 whether only failures are wanted. */
enum column {
    AT,
    ROW,
    IS_WANTED,
    UID, /* then the group and the mode */
    FIRST_SUM = UID + 3,
};

#define OF_LOCK "name, is_file, uid, gid, mode"
#define OF_TURN                                                                                    \
    "key, label, pid, shared, take, requested_at, entered_at, ended_at, wait_ns, hold_ns,"         \
    " outcome, status, signal"
#define ONE(table) " FROM " table " CROSS JOIN locks ON lock = id WHERE lock = ?1"
#define ALL(table) " FROM " table " CROSS JOIN locks ON lock = id WHERE true"
#define TURNS(from, longest)                                                                       \
    "SELECT ended_at, turns.rowid, requested_at <= ?3 AND (NOT ?5 OR outcome != 'ok'),"            \
    " uid, gid, mode" from " AND ended_at BETWEEN ?2 AND min(?4, ?3 + (" longest "))"              \
    " ORDER BY 1 DESC, 2 DESC"
#define MINUTES(from)                                                                              \
    "SELECT began_at, lock, ?5 = ?5, uid, gid, mode, turns, wait_ns, hold_ns, busy, timed_out,"    \
    " cancelled, longest_wait_ns, longest_hold_ns" from                                            \
    " AND began_at BETWEEN ?2 AND min(?3, ?4) ORDER BY 1 DESC"
#define FINDINGS(from)                                                                             \
    "SELECT found_at, findings.rowid, ?5 = ?5, uid, gid, mode" from                                \
    " AND found_at BETWEEN ?2 AND min(?3, ?4) ORDER BY 1 DESC, 2 DESC"

/* For minutes, `row` is the lock. */
struct position {
    uint64_t at, row;
};

struct entry {
    struct position position;
    uint64_t sums[SUMS]; /* the last two are maxima */
};

struct cursor {
    sqlite3_stmt *statement;
    struct arena *arena;
    int column;
};

static uint64_t next_number(struct cursor *cursor)
{
    return (uint64_t)sqlite3_column_int64(cursor->statement, cursor->column++);
}

static bool next_is_null(const struct cursor *cursor)
{
    return sqlite3_column_type(cursor->statement, cursor->column) == SQLITE_NULL;
}

static char *next_text(struct cursor *cursor)
{
    const char *text = (const char *)sqlite3_column_text(cursor->statement, cursor->column++);
    size_t length = text ? strnlen(text, LONGEST_TEXT) : 0;
    return memcpy(arena_array(cursor->arena, length + 1, 1), text ? text : "", length);
}

static Fairlock__Past *read_lock(struct cursor *cursor)
{
    Fairlock__Past *past = ARENA_NEW(cursor->arena, past);
    past->lock = fl_bytes_of(next_text(cursor));
    past->is_file = next_number(cursor) != 0;
    past->uid = (uint32_t)next_number(cursor);
    past->gid = (uint32_t)next_number(cursor);
    past->mode = (uint32_t)next_number(cursor);
    return past;
}

static void read_turn(struct cursor *cursor, const struct entry *entry, Fairlock__Past *past)
{
    (void)entry;
    Fairlock__Turn *turn = past->turn = ARENA_NEW(cursor->arena, turn);
    turn->key = next_number(cursor);
    turn->label = fl_bytes_of(next_text(cursor));
    turn->pid = (uint32_t)next_number(cursor);
    turn->shared = next_number(cursor) != 0;
    turn->take = (uint32_t)next_number(cursor);
    turn->requested_at = next_number(cursor);
    turn->entered_at = next_number(cursor);
    turn->ended_at = next_number(cursor);
    turn->wait_ns = next_number(cursor);
    turn->hold_unseen = turn->entered_at && next_is_null(cursor);
    turn->hold_ns = next_number(cursor);
    turn->outcome = next_text(cursor);
    turn->has_status = !next_is_null(cursor);
    turn->status = (uint32_t)next_number(cursor);
    turn->signal = (uint32_t)next_number(cursor);
}

static void read_minute(struct cursor *cursor, const struct entry *entry, Fairlock__Past *past)
{
    Fairlock__Minute *minute = past->minute = ARENA_NEW(cursor->arena, minute);
    uint64_t *fields[SUMS] = {
        &minute->turns,     &minute->wait_ns,   &minute->hold_ns,         &minute->busy,
        &minute->timed_out, &minute->cancelled, &minute->longest_wait_ns, &minute->longest_hold_ns};
    minute->began_at = entry->position.at;
    for (size_t i = 0; i < SUMS; i++)
        *fields[i] = entry->sums[i];
}

static void read_finding(struct cursor *cursor, const struct entry *entry, Fairlock__Past *past)
{
    past->finding = ARENA_NEW(cursor->arena, past_finding);
    past->finding->found_at = entry->position.at;
    past->finding->kind = next_text(cursor);
    past->finding->message = next_text(cursor);
}

static const struct table {
    const char *name;
    const char *walk_one, *walk_all;
    const char *fetch;
    void (*read)(struct cursor *cursor, const struct entry *entry, Fairlock__Past *past);
} tables[] = {
    {"turns", TURNS(ONE("turns"), "SELECT longest_ns FROM locks WHERE id = ?1"),
     TURNS(ALL("turns"), "SELECT max(longest_ns) FROM locks"),
     "SELECT " OF_LOCK ", " OF_TURN ALL("turns") " AND turns.rowid = ?", read_turn},
    {"minutes", MINUTES(ONE("minutes")), MINUTES(ALL("minutes")),
     "SELECT " OF_LOCK " FROM locks WHERE id = ?", read_minute},
    {"findings", FINDINGS(ONE("findings")), FINDINGS(ALL("findings")),
     "SELECT " OF_LOCK ", kind, message" ALL("findings") " AND findings.rowid = ?", read_finding},
};

static const struct table *table_of(const Fairlock__Question *question)
{
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++) {
        if (strcmp(question->table, tables[i].name) == 0)
            return &tables[i];
    }
    return NULL;
}

bool question_is_sound(const Fairlock__Question *question)
{
    return table_of(question);
}

struct page {
    struct store *store;
    const Fairlock__Question *question;
    const struct table *table;
    const struct fl_peer *peer;
    uint64_t span; /* of time whose rows are summed; or 1 */
    uint64_t time_for_a_walk;
    struct position before;
    struct position floor; /* what is earlier belongs to a later page; zero if nothing is */
    struct entry *entries; /* the latest first */
    size_t count, limit;
};

static bool is_before(struct position a, struct position b)
{
    return a.at != b.at ? a.at < b.at : a.row < b.row;
}

static void raise_floor(struct page *page, struct position floor)
{
    if (is_before(page->floor, floor))
        page->floor = floor;
    while (page->count && is_before(page->entries[page->count - 1].position, page->floor))
        page->count--;
}

static void keep(struct page *page, struct position position, sqlite3_stmt *rows)
{
    size_t low = 0;
    for (size_t high = page->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (is_before(position, page->entries[middle].position))
            low = middle + 1;
        else
            high = middle;
    }
    struct entry *entry = &page->entries[low];
    if (low == page->count || is_before(entry->position, position)) {
        memmove(entry + 1, entry, (page->count++ - low) * sizeof *entry);
        *entry = (struct entry){.position = position};
    }
    for (int i = 0; FIRST_SUM + i < sqlite3_column_count(rows); i++) {
        uint64_t value = (uint64_t)sqlite3_column_int64(rows, FIRST_SUM + i);
        entry->sums[i] = i < SUMS - 2 ? fl_min(entry->sums[i] + value, INT64_MAX)
                                      : fl_max(entry->sums[i], value);
    }
    if (page->count > page->limit)
        raise_floor(page, page->entries[page->limit - 1].position);
}

static bool may_see(const struct page *page, sqlite3_stmt *rows)
{
    struct stat file = {.st_uid = (uid_t)sqlite3_column_int64(rows, UID),
                        .st_gid = (gid_t)sqlite3_column_int64(rows, UID + 1),
                        .st_mode = (mode_t)sqlite3_column_int64(rows, UID + 2)};
    return !page->peer || fl_peer_may_open(page->peer, &file);
}

/* Of all locks, if `lock` is 0. */
static void walk(struct page *page, uint64_t lock)
{
    const Fairlock__Question *question = page->question;
    sqlite3_stmt *rows =
        store_bind(page->store, lock ? page->table->walk_one : page->table->walk_all, "iiiii", lock,
                   question->since_at - question->since_at % page->span,
                   question->until_at ? fl_min(question->until_at, FAR) : FAR,
                   page->before.at + page->span - 1, (uint64_t)question->failed);
    uint64_t deadline = fl_deadline_after(page->time_for_a_walk);
    for (uint64_t last_at = 0; store_step(page->store, rows);) {
        uint64_t at = (uint64_t)sqlite3_column_int64(rows, AT);
        struct position position = {at - at % page->span,
                                    (uint64_t)sqlite3_column_int64(rows, ROW)};
        if (position.at < last_at && fl_local_now() > deadline)
            raise_floor(page, (struct position){last_at, 1});
        if (position.at < page->floor.at)
            break;
        if (!is_before(position, page->before))
            continue;
        last_at = position.at;
        if (!is_before(position, page->floor) && sqlite3_column_int(rows, IS_WANTED) &&
            may_see(page, rows))
            keep(page, position, rows);
    }
    sqlite3_reset(rows);
}

/* A name has a row of `locks` for each owner and mode that it has had. */
static void walk_named(struct page *page, ProtobufCBinaryData name)
{
    sqlite3_stmt *locks = store_bind(page->store, "SELECT id FROM locks WHERE name = ?", "b", name);
    while (store_step(page->store, locks))
        walk(page, (uint64_t)sqlite3_column_int64(locks, 0));
    sqlite3_reset(locks);
}

static void fetch_keys(struct store *store, struct arena *arena, Fairlock__Turn *turn)
{
    sqlite3_stmt *row =
        store_bind(store, "SELECT keys FROM turn_keys WHERE key = ?", "i", turn->key);
    const uint8_t *packed = store_step(store, row) ? sqlite3_column_blob(row, 0) : NULL;
    Fairlock__Keys *keys =
        packed ? fairlock__keys__unpack(NULL, (size_t)sqlite3_column_bytes(row, 0), packed) : NULL;
    turn->n_keys = keys ? (size_t)fl_min(keys->n_keys, FL_MAX_KEYS) : 0;
    turn->keys = keys ? arena_array(arena, turn->n_keys, sizeof *turn->keys) : NULL;
    for (size_t i = 0; i < turn->n_keys; i++) {
        size_t size = (size_t)fl_min(keys->keys[i].len, FL_MAX_KEY_TEXT);
        turn->keys[i] = (ProtobufCBinaryData){size, arena_array(arena, size + 1, 1)};
        if (size)
            memcpy(turn->keys[i].data, keys->keys[i].data, size);
    }
    fairlock__keys__free_unpacked(keys, NULL);
    sqlite3_reset(row);
}

static Fairlock__History *fetch_entries(const struct page *page, struct arena *arena)
{
    Fairlock__History *history = ARENA_NEW(arena, history);
    history->past = arena_array(arena, page->count + 1, sizeof(Fairlock__Past *));
    history->before_at = page->floor.at;
    history->before_row = page->floor.row;
    for (const struct entry *entry = page->entries; entry < page->entries + page->count; entry++) {
        struct cursor cursor = {
            store_bind(page->store, page->table->fetch, "i", entry->position.row), arena, 0};
        if (store_step(page->store, cursor.statement))
            page->table->read(&cursor, entry,
                              history->past[history->n_past++] = read_lock(&cursor));
        sqlite3_reset(cursor.statement);
    }
    if (page->table->read == read_turn &&
        STORE_DO(page->store, "SELECT 1 FROM sqlite_master WHERE name = 'turn_keys'", "")) {
        for (size_t i = 0; i < history->n_past; i++)
            fetch_keys(page->store, arena, history->past[i]->turn);
    }
    return history;
}

Fairlock__History *store_answer(struct store *store, const Fairlock__Question *question,
                                const struct fl_peer *peer, struct arena *arena)
{
    const struct table *table = table_of(question);
    struct page page = {
        .store = store,
        .question = question,
        .table = table,
        .peer = peer,
        .span = table->read == read_minute
                    ? fl_min(fl_max(question->minutes, 1), FAR / MINUTE / 2) * MINUTE
                    : 1,
        .before = {question->before_row ? fl_min(question->before_at, FAR) : FAR,
                   question->before_row},
        .entries = must(calloc(LARGEST_PAGE + 1, sizeof(struct entry))),
        .limit = question->limit ? (size_t)fl_min(question->limit, LARGEST_PAGE) : LARGEST_PAGE};
    STORE_DO(store, "BEGIN", "");
    /* A page goes only as far as its shortest walk, so each gets an equal share of the time. */
    uint64_t walks = STORE_DO(store, "SELECT count(*) FROM locks WHERE name IN (?, ?)", "bb",
                              question->lock, question->or_lock);
    page.time_for_a_walk = TIME_FOR_A_PAGE / fl_max(walks, 1);
    if (question->lock.len)
        walk_named(&page, question->lock);
    else
        walk(&page, 0);
    if (question->lock.len && question->or_lock.len &&
        fl_bytes_compare(question->lock, question->or_lock) != 0)
        walk_named(&page, question->or_lock);
    /* What was found before any damage is still worth giving. */
    char problem = *store->problem;
    *store->problem = '\0';
    Fairlock__History *history = fetch_entries(&page, arena);
    if (!*store->problem)
        *store->problem = problem;
    if (store->db)
        sqlite3_exec(store->db, "ROLLBACK", NULL, NULL, NULL);
    free(page.entries);
    return history;
}

void store_each_last_run(struct store *store, size_t most,
                         void (*visit)(const Fairlock__Past *past, uint64_t last_success_at,
                                       void *context),
                         void *context)
{
    sqlite3_stmt *rows = store_bind(store,
                                    "SELECT last_success_at, " OF_LOCK ", " OF_TURN
                                    " FROM locks JOIN turns ON key = last_run"
                                    " ORDER BY last_run_at DESC LIMIT ?",
                                    "i", (uint64_t)most);
    while (store_step(store, rows)) {
        struct arena arena = {0};
        struct cursor cursor = {rows, &arena, 0};
        uint64_t last_success_at = next_number(&cursor);
        Fairlock__Past *past = read_lock(&cursor);
        read_turn(&cursor, NULL, past);
        visit(past, last_success_at, context);
        arena_free(&arena);
    }
}
