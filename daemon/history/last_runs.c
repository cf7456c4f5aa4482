#include "daemon/history/last_runs.h"

#include <stdlib.h>
#include <uthash.h>

#include "proto/memory/memory.h"
#include "proto/store/reading.h"

enum {
    MOST_LOADED = 2000
};

struct last_run {
    UT_hash_handle hh;
    Fairlock__Past *past;
    uint64_t last_success_at;
};

static void add(const Fairlock__Past *past, uint64_t last_success_at, void *context)
{
    struct last_run **runs = context;
    struct last_run *run;
    HASH_FIND(hh, *runs, past->lock.data, past->lock.len, run);
    if (run || past->lock.len == 0)
        return;
    uint8_t *packed = must(malloc(fairlock__past__get_packed_size(past)));
    size_t size = fairlock__past__pack(past, packed);
    run = must(malloc(sizeof *run));
    run->past = must(fairlock__past__unpack(NULL, size, packed));
    run->last_success_at = last_success_at;
    free(packed);
    HASH_ADD_KEYPTR(hh, *runs, run->past->lock.data, run->past->lock.len, run);
}

struct last_run *last_runs_load(struct store *store)
{
    struct last_run *runs = NULL;
    store_each_last_run(store, MOST_LOADED, add, &runs);
    return runs;
}

void last_runs_recall(struct last_run *runs, const struct audited_lock *lock,
                      Fairlock__Audit *audit)
{
    struct last_run *run;
    HASH_FIND(hh, runs, lock->name, strlen(lock->name), run);
    if (!run)
        return;
    const Fairlock__Past *past = run->past;
    struct stat file = {.st_uid = past->uid, .st_gid = past->gid, .st_mode = past->mode};
    if (!past->is_file != !lock->key || !has_same_access(&file, &lock->file))
        return;
    if (!audit->last_run)
        audit->last_run = past->turn;
    if (!audit->last_success_at)
        audit->last_success_at = run->last_success_at;
}

void last_runs_free(struct last_run *runs)
{
    struct last_run *next = runs;
    HASH_CLEAR(hh, runs);
    while (next) {
        struct last_run *run = next;
        next = run->hh.next;
        fairlock__past__free_unpacked(run->past, NULL);
        free(run);
    }
}
