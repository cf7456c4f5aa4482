#include "proto/store/store.h"

#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/spool/places.h"
#include "shm/os/descriptor.h"

enum {
    SCHEMA_VERSION = 1,
    /* In SQLite's header. */
    JOURNAL_MODE_AT = 18,
    SCHEMA_CHANGES_AT = 40,
    APPLICATION_ID_AT = 68,
    PATIENCE_MS = 2000,
};

/* docs/formats.md explains it. Stored files outlast upgrades: a change needs a new version and a
 * migration. The application ID spells "flkh". */
static const char schema[] =
    "PRAGMA auto_vacuum = INCREMENTAL; BEGIN IMMEDIATE;"
    "PRAGMA application_id = 0x666c6b68; PRAGMA user_version = 1;"
    "CREATE TABLE locks (id INTEGER PRIMARY KEY, name BLOB NOT NULL, is_file INTEGER NOT NULL,"
    " uid INTEGER NOT NULL, gid INTEGER NOT NULL, mode INTEGER NOT NULL,"
    " longest_ns INTEGER NOT NULL DEFAULT 0, last_run INTEGER, last_run_at INTEGER NOT NULL "
    "DEFAULT 0,"
    " last_success_at INTEGER NOT NULL DEFAULT 0, UNIQUE (name, is_file, uid, gid, mode));"
    "CREATE TABLE turns (key INTEGER NOT NULL UNIQUE, lock INTEGER NOT NULL, label BLOB NOT NULL,"
    " pid INTEGER NOT NULL, shared INTEGER NOT NULL, take INTEGER NOT NULL,"
    " requested_at INTEGER NOT NULL, entered_at INTEGER, ended_at INTEGER NOT NULL,"
    " wait_ns INTEGER NOT NULL, hold_ns INTEGER, outcome TEXT NOT NULL, status INTEGER,"
    " signal INTEGER);"
    "CREATE INDEX turns_by_lock ON turns (lock, ended_at);"
    "CREATE INDEX turns_by_time ON turns (ended_at);"
    "CREATE TABLE minutes (lock INTEGER NOT NULL, began_at INTEGER NOT NULL,"
    " turns INTEGER NOT NULL, wait_ns INTEGER NOT NULL, hold_ns INTEGER NOT NULL,"
    " longest_wait_ns INTEGER NOT NULL, longest_hold_ns INTEGER NOT NULL, busy INTEGER NOT NULL,"
    " timed_out INTEGER NOT NULL, cancelled INTEGER NOT NULL, UNIQUE (lock, began_at));"
    "CREATE INDEX minutes_by_time ON minutes (began_at);"
    "CREATE TABLE findings (lock INTEGER NOT NULL, found_at INTEGER NOT NULL, kind TEXT NOT NULL,"
    " message TEXT NOT NULL);"
    "CREATE INDEX findings_by_lock ON findings (lock, found_at);"
    "CREATE INDEX findings_by_time ON findings (found_at);"
    "CREATE TABLE writers (id INTEGER PRIMARY KEY, sequence INTEGER NOT NULL);"
    "COMMIT;";

/* Release 1.1 does not have these, and leaves them alone. */
static const char additions[] =
    "CREATE TABLE IF NOT EXISTS running (key INTEGER PRIMARY KEY,"
    " seen_at INTEGER NOT NULL, past BLOB NOT NULL);"
    "CREATE TABLE IF NOT EXISTS turn_keys (key INTEGER PRIMARY KEY, keys BLOB NOT NULL);"
    "CREATE TRIGGER IF NOT EXISTS drop_keys AFTER DELETE ON turns"
    " BEGIN DELETE FROM turn_keys WHERE key = old.key; END";

static void complain(struct store *store, const char *cause)
{
    if (!*store->problem)
        snprintf(store->problem, sizeof store->problem, "%s", cause);
}

static bool check(struct store *store, int result)
{
    store->is_damaged |= result == SQLITE_CORRUPT;
    if (result != SQLITE_OK && result != SQLITE_ROW && result != SQLITE_DONE)
        complain(store, sqlite3_errmsg(store->db));
    return !*store->problem;
}

/* SQLite would take these for its own, and delete them. */
static bool has_strangers_beside(const char *path)
{
    char name[PATH_MAX + 16];
    bool found = false;
    for (int i = 0; i < 2 && access(path, F_OK) != 0; i++) {
        snprintf(name, sizeof name, "%s%s", path, i ? "-wal" : "-journal");
        found |= access(name, F_OK) == 0;
    }
    return found;
}

/* Or else a database that never had a table: we were killed between two steps of making it. */
static bool is_our_header(const char *start)
{
    return memcmp(start, "SQLite format 3", sizeof "SQLite format 3") == 0 &&
           (memcmp(start + APPLICATION_ID_AT, "flkh", 4) == 0 ||
            (memcmp(start + APPLICATION_ID_AT, "\0\0\0", 4) == 0 &&
             memcmp(start + SCHEMA_CHANGES_AT, "\0\0\0", 4) == 0 && start[JOURNAL_MODE_AT] == 1));
}

/* SQLite itself might roll back another program's journal, or take a short file for empty. */
static void check_is_ours(struct store *store, const char *path, bool create)
{
    struct stat file;
    char start[100] = "";
    if (has_strangers_beside(path)) {
        complain(store, "a file of that name with -journal or -wal is in the way");
        return;
    }
    if (create)
        make_folders(path);
    int fd =
        open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY | (create ? O_CREAT : 0), 0600);
    if (fd < 0 || fstat(fd, &file) != 0)
        complain(store, strerror(errno));
    else if (!S_ISREG(file.st_mode) ||
             (file.st_size > 0 &&
              (read(fd, start, sizeof start) != sizeof start || !is_our_header(start))))
        complain(store, "it is not a history of fairlock's, and is left as it is");
    else if (create && !start[APPLICATION_ID_AT] && fchmod(fd, 0600) != 0)
        complain(store, "it is another user's");
    fl_close(&fd);
}

void store_open(struct store *store, const char *path, bool create)
{
    /* To SQLite, some names are not files. */
    char plain[PATH_MAX + 2];
    snprintf(plain, sizeof plain, "%s%s", path && *path != '/' ? "./" : "",
             path ? path : ":memory:");
    if (path)
        check_is_ours(store, path, create);
    if (*store->problem ||
        !check(store, sqlite3_open_v2(plain, &store->db, SQLITE_OPEN_READWRITE, NULL)))
        return;
    sqlite3_busy_timeout(store->db, PATIENCE_MS);
    /* A service may have nowhere to write a temporary file. */
    sqlite3_exec(store->db, "PRAGMA temp_store = MEMORY", NULL, NULL, NULL);
    uint64_t version = STORE_DO(store, "PRAGMA user_version", "");
    if (version > SCHEMA_VERSION)
        complain(store, "it was written by a later release, and is left as it is");
    else if (version == 0 && !create)
        complain(store, EMPTY_STORE);
    else if (version == 0 && store_is_well(store))
        check(store, sqlite3_exec(store->db, schema, NULL, NULL, NULL));
    if (create && store_is_well(store))
        check(store, sqlite3_exec(store->db, additions, NULL, NULL, NULL));
}

void store_close(struct store *store)
{
    for (size_t i = 0; i < MOST_STATEMENTS; i++)
        sqlite3_finalize(store->statements[i].prepared);
    sqlite3_close(store->db);
    *store = (struct store){0};
}

static sqlite3_stmt *prepared(struct store *store, const char *sql)
{
    size_t i = 0;
    while (i < MOST_STATEMENTS - 1 && store->statements[i].sql && store->statements[i].sql != sql)
        i++;
    sqlite3_stmt **statement = &store->statements[i].prepared;
    if (store->statements[i].sql != sql) {
        sqlite3_finalize(*statement);
        check(store, sqlite3_prepare_v2(store->db, sql, -1, statement, NULL));
        store->statements[i].sql = sql;
    }
    sqlite3_reset(*statement);
    return *statement;
}

sqlite3_stmt *store_bind(struct store *store, const char *sql, const char *types, ...)
{
    sqlite3_stmt *statement = store_is_well(store) ? prepared(store, sql) : NULL;
    va_list values;
    va_start(values, types);
    for (int i = 1; statement && *types; i++, types++) {
        if (*types == 's') {
            sqlite3_bind_text(statement, i, va_arg(values, const char *), -1, SQLITE_STATIC);
        } else if (*types == 'b') {
            ProtobufCBinaryData bytes = va_arg(values, ProtobufCBinaryData);
            sqlite3_bind_blob(statement, i, bytes.len ? bytes.data : (const void *)"",
                              (int)bytes.len, SQLITE_STATIC);
        } else {
            uint64_t number = va_arg(values, uint64_t);
            if (*types == 'n' && number == UINT64_MAX)
                sqlite3_bind_null(statement, i);
            else
                sqlite3_bind_int64(statement, i, number > INT64_MAX ? INT64_MAX : (int64_t)number);
        }
    }
    va_end(values);
    return statement;
}

bool store_step(struct store *store, sqlite3_stmt *statement)
{
    int result = statement && store_is_well(store) ? sqlite3_step(statement) : SQLITE_DONE;
    return check(store, result) && result == SQLITE_ROW;
}

uint64_t store_run(struct store *store, sqlite3_stmt *statement)
{
    uint64_t value = 0;
    while (store_step(store, statement))
        value = (uint64_t)sqlite3_column_int64(statement, 0);
    return value;
}
