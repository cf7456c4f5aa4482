#include "proto/store/reading.h"

#include <string.h>

#include "proto/frame.h"
#include "shm/os/clock.h"

#define MINUTE (60 * FL_SECOND)

/* These keep a reply within a frame. */
enum {
    LARGEST_PAGE = 2000,
    LONGEST_TEXT = 1024,
};

/* Every query gives these, and then its own columns. */
enum column {
    AT,
    ROW,
    NAME,
    IS_FILE,
    UID,
    GID,
    MODE,
    FIRST_OWN,
};

#define OF_LOCK "name, is_file, uid, gid, mode, "
#define OF_TURN                                                                                    \
    "key, label, pid, shared, take, requested_at, entered_at, ended_at, wait_ns, hold_ns, "        \
    "outcome,"                                                                                     \
    " status, signal"
/* The parameters are: 1 and 2 the names, 3 since, 4 until, 5 and 6 the cursor, and 7 the table's
 * own. A query of one lock starts from the lock, and one of all from the times. */
#define ONE(table) " FROM locks CROSS JOIN " table " ON lock = id WHERE name IN (?1, ?2)"
#define ALL(table) " FROM " table " CROSS JOIN locks ON lock = id WHERE true"
#define TURNS(from, longest)                                                                       \
    "SELECT ended_at, turns.rowid, " OF_LOCK OF_TURN from(                                         \
        "turns") " AND ended_at BETWEEN ?3 AND min(?5, ?4 + " longest ") AND requested_at <= ?4"   \
                 " AND (ended_at, turns.rowid) < (?5, ?6) AND (NOT ?7 OR outcome != 'ok') ORDER "  \
                 "BY 1 DESC, 2 DESC"
#define MINUTES(from)                                                                              \
    "SELECT began_at - began_at % ?7 AS at, id, " OF_LOCK "sum(turns), total(wait_ns),"            \
    " total(hold_ns), max(longest_wait_ns), max(longest_hold_ns), sum(busy), sum(timed_out),"      \
    " sum(cancelled)" from(                                                                        \
        "minutes") " AND began_at BETWEEN ?3 - ?3 % ?7 AND min(?4, ?5 + ?7)"                       \
                   " GROUP BY 1, 2 HAVING (at, id) < (?5, ?6) ORDER BY 1 DESC, 2 DESC"
#define FINDINGS(from)                                                                             \
    "SELECT found_at, findings.rowid, " OF_LOCK                                                    \
    "kind, message" from("findings") " AND found_at BETWEEN ?3 AND min(?4, ?5) AND (found_at, "    \
                                     "findings.rowid) < (?5, ?6) AND ?7 = ?7"                      \
                                     " ORDER BY 1 DESC, 2 DESC"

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

static void read_turn(struct cursor *cursor, Fairlock__Past *past)
{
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

static void read_minute(struct cursor *cursor, Fairlock__Past *past)
{
    Fairlock__Minute *minute = past->minute = ARENA_NEW(cursor->arena, minute);
    uint64_t *fields[] = {&minute->turns,           &minute->wait_ns,         &minute->hold_ns,
                          &minute->longest_wait_ns, &minute->longest_hold_ns, &minute->busy,
                          &minute->timed_out,       &minute->cancelled};
    minute->began_at = (uint64_t)sqlite3_column_int64(cursor->statement, AT);
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        *fields[i] = next_number(cursor);
}

static void read_finding(struct cursor *cursor, Fairlock__Past *past)
{
    past->finding = ARENA_NEW(cursor->arena, past_finding);
    past->finding->found_at = (uint64_t)sqlite3_column_int64(cursor->statement, AT);
    past->finding->kind = next_text(cursor);
    past->finding->message = next_text(cursor);
}

static const struct table {
    const char *name;
    const char *of_one, *of_all;
    void (*read)(struct cursor *cursor, Fairlock__Past *past);
} tables[] = {
    {"turns", TURNS(ONE, "longest_ns"), TURNS(ALL, "(SELECT max(longest_ns) FROM locks)"),
     read_turn},
    {"minutes", MINUTES(ONE), MINUTES(ALL), read_minute},
    {"findings", FINDINGS(ONE), FINDINGS(ALL), read_finding},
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

static struct stat access_of(sqlite3_stmt *statement)
{
    return (struct stat){.st_uid = (uid_t)sqlite3_column_int64(statement, UID),
                         .st_gid = (gid_t)sqlite3_column_int64(statement, GID),
                         .st_mode = (mode_t)sqlite3_column_int64(statement, MODE)};
}

static Fairlock__Past *read_row(sqlite3_stmt *statement, const struct table *table,
                                struct arena *arena)
{
    struct cursor cursor = {statement, arena, NAME};
    Fairlock__Past *past = ARENA_NEW(arena, past);
    past->lock = fl_bytes_of(next_text(&cursor));
    past->is_file = next_number(&cursor) != 0;
    past->uid = (uint32_t)next_number(&cursor);
    past->gid = (uint32_t)next_number(&cursor);
    past->mode = (uint32_t)next_number(&cursor);
    table->read(&cursor, past);
    return past;
}

Fairlock__History *store_answer(struct store *store, const Fairlock__Question *question,
                                const struct fl_peer *peer, struct arena *arena)
{
    const uint64_t far = INT64_MAX / 2;
    const struct table *table = table_of(question);
    size_t limit = question->limit ? (size_t)fl_min(question->limit, LARGEST_PAGE) : LARGEST_PAGE;
    Fairlock__History *history = ARENA_NEW(arena, history);
    history->past = arena_array(arena, limit, sizeof(Fairlock__Past *));
    sqlite3_stmt *rows = store_bind(
        store, question->lock.len ? table->of_one : table->of_all, "bbiiiii", question->lock,
        question->or_lock.len ? question->or_lock : question->lock, question->since_at,
        question->until_at ? fl_min(question->until_at, far) : far,
        question->before_row ? fl_min(question->before_at, far) : far, question->before_row,
        table->read == read_minute ? fl_max(question->minutes, 1) * MINUTE
                                   : (uint64_t)question->failed);
    uint64_t last_at = 0;
    uint64_t last_row = 0;
    while (!history->before_row && store_step(store, rows)) {
        struct stat file = access_of(rows);
        if (peer && !fl_peer_may_open(peer, &file))
            continue;
        if (history->n_past == limit) {
            history->before_at = last_at;
            history->before_row = last_row;
        } else {
            history->past[history->n_past++] = read_row(rows, table, arena);
            last_at = (uint64_t)sqlite3_column_int64(rows, AT);
            last_row = (uint64_t)sqlite3_column_int64(rows, ROW);
        }
    }
    sqlite3_reset(rows);
    return history;
}

void store_each_last_run(struct store *store, size_t most,
                         void (*visit)(const Fairlock__Past *past, uint64_t last_success_at,
                                       void *context),
                         void *context)
{
    sqlite3_stmt *rows = store_bind(store,
                                    "SELECT last_success_at, id, " OF_LOCK OF_TURN
                                    " FROM locks JOIN turns ON key = last_run"
                                    " ORDER BY last_run_at DESC LIMIT ?",
                                    "i", (uint64_t)most);
    while (store_step(store, rows)) {
        struct arena arena = {0};
        visit(read_row(rows, &tables[0], &arena), (uint64_t)sqlite3_column_int64(rows, AT),
              context);
        arena_free(&arena);
    }
}
