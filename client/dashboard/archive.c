#include "client/dashboard/archive.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "proto/frame.h"
#include "proto/memory/memory.h"
#include "proto/messages/past.h"
#include "proto/store/reading.h"
#include "proto/store/writing.h"
#include "shm/algorithms/table.h"
#include "shm/os/descriptor.h"
#include "shm/segment/catalog.h"

struct gathering {
    const struct fl_namespace *space;
    struct store *store;
};

/* Only turns can be told from their repeats in the store. */
static void add_turn(const Fairlock__Past *past, void *store)
{
    if (past->turn || past->running)
        store_add(past, store);
}

static void add_spool(struct store *store, struct history_path path)
{
    int spool = spool_open(path.text, false);
    if (spool >= 0)
        spool_read(spool, add_turn, store);
    fl_close(&spool);
}

static void add_journal(const char *path, ino_t inode, void *context)
{
    (void)inode;
    const struct gathering *gathering = context;
    struct fl_segment segment;
    if (fl_segment_attach(gathering->space, path, FL_USER, fl_known_algorithms, &segment) != 0)
        return;
    uint64_t head = segment.common->journal_head;
    each_journal_turn(&segment, fl_journal_first_untaken(&segment, head), head, add_turn,
                      gathering->store);
    fl_segment_detach(&segment);
}

/* False if there is none, or it is of release 1.0 or stopped. */
static bool reach_daemon(struct archive *archive, const struct fl_namespace *space)
{
    Fairlock__Question nothing = FAIRLOCK__QUESTION__INIT;
    nothing.table = "findings";
    nothing.until_at = nothing.before_row = 1;
    Fairlock__History *answer =
        link_open(&archive->link, space) ? link_fetch_history(&archive->link, &nothing) : NULL;
    if (answer)
        fairlock__history__free_unpacked(answer, NULL);
    else
        link_close(&archive->link);
    return answer;
}

/* A daemon may be making the usual one just now. */
static void open_stored(struct archive *archive, const struct fl_namespace *space, const char *path)
{
    if (path)
        snprintf(archive->path.text, sizeof archive->path.text, "%s", path);
    else
        archive->path = default_store_path(space);
    if (path || access(archive->path.text, F_OK) == 0 || errno != ENOENT)
        store_open(&archive->stored, archive->path.text, false);
    if (!path && strcmp(archive->stored.problem, EMPTY_STORE) == 0)
        store_close(&archive->stored);
}

static void add_spools(struct archive *archive, const struct fl_namespace *space)
{
    add_spool(&archive->unstored, commands_spool_path(archive->path.text));
    add_spool(&archive->unstored, daemons_spool_path(space, geteuid()));
}

void archive_open(struct archive *archive, const struct fl_namespace *space, const char *path)
{
    *archive = (struct archive){.link.socket = -1};
    if (!path && reach_daemon(archive, space))
        return;
    open_stored(archive, space, path);
    store_open(&archive->unstored, NULL, true);
    store_each_running(&archive->stored, store_add, &archive->unstored);
    add_spools(archive, space);
    store_settle_running(&archive->unstored);
    /* A turn goes from its slot to the journal, a spool and the store, so we look in that order. */
    fl_catalog_each(space, add_journal, &(struct gathering){space, &archive->unstored});
    add_spools(archive, space);
    if (!archive->stored.db && !*archive->stored.problem)
        open_stored(archive, space, path);
}

/* With no `store` it asks the daemon. NULL if that has gone. */
static const Fairlock__History *fetch_page(struct archive *archive, struct store *store,
                                           Fairlock__Question *question)
{
    if (store)
        return store_answer(store, question, NULL, &archive->arena);
    Fairlock__History *page = link_fetch_history(&archive->link, question);
    if (!page || *page->problem)
        snprintf(archive->problem, sizeof archive->problem, "%s",
                 page ? page->problem : "fairlockd does not answer");
    archive->pages = grow(archive->pages, &archive->page_capacity, archive->page_count + 1,
                          sizeof(Fairlock__History *));
    archive->pages[archive->page_count] = page;
    archive->page_count += page != NULL;
    return page;
}

static void fetch_from(struct archive *archive, struct store *store, Fairlock__Question question,
                       size_t most, struct pasts *found)
{
    size_t capacity = found->count;
    size_t start = found->count;
    question.limit = (uint32_t)most;
    for (const Fairlock__History *page; (page = fetch_page(archive, store, &question));) {
        found->items =
            grow(found->items, &capacity, found->count + page->n_past, sizeof(Fairlock__Past *));
        for (size_t i = 0; i < page->n_past; i++) {
            const Fairlock__Past *past = page->past[i];
            found->items[found->count] = past;
            found->count += (*question.table == 't'   ? (void *)past->turn
                             : *question.table == 'm' ? (void *)past->minute
                                                      : (void *)past->finding) != NULL;
        }
        question.before_at = page->before_at;
        question.before_row = page->before_row;
        found->is_cut |= page->before_row && most && found->count - start >= most;
        if (!page->before_row || found->is_cut)
            return;
    }
}

static uint64_t time_of(const Fairlock__Past *past)
{
    if (past->turn)
        return past->turn->requested_at;
    return past->minute ? past->minute->began_at : past->finding->found_at;
}

/* 0 for the same turn from two sources. */
static int by_time(const void *left, const void *right)
{
    const Fairlock__Past *a = *(const Fairlock__Past *const *)left;
    const Fairlock__Past *b = *(const Fairlock__Past *const *)right;
    if (time_of(a) != time_of(b))
        return time_of(a) < time_of(b) ? -1 : 1;
    if (a->turn && b->turn && a->turn->pid != b->turn->pid)
        return a->turn->pid < b->turn->pid ? -1 : 1;
    return fl_bytes_compare(a->lock, b->lock);
}

struct pasts archive_fetch(struct archive *archive, Fairlock__Question question, const char *table,
                           size_t most)
{
    struct pasts found = {0};
    bool has_daemon = archive->link.socket >= 0;
    question.table = (char *)table;
    fetch_from(archive, has_daemon ? NULL : &archive->stored, question, most, &found);
    if (!has_daemon)
        fetch_from(archive, &archive->unstored, question, most, &found);
    if (*archive->stored.problem)
        snprintf(archive->problem, sizeof archive->problem, "%s: %s", archive->path.text,
                 archive->stored.problem);
    if (found.count)
        qsort(found.items, found.count, sizeof(Fairlock__Past *), by_time);
    struct pasts kept = {arena_array(&archive->arena, found.count + 1, sizeof(Fairlock__Past *)), 0,
                         found.is_cut};
    for (size_t i = 0; i < found.count; i++) {
        if (has_daemon || i == 0 || !found.items[i]->turn ||
            by_time(&found.items[i - 1], &found.items[i]) != 0)
            kept.items[kept.count++] = found.items[i];
    }
    free(found.items);
    if (most && kept.count > most)
        kept = (struct pasts){kept.items + kept.count - most, most, true};
    return kept;
}

void archive_close(struct archive *archive)
{
    for (size_t i = 0; i < archive->page_count; i++)
        fairlock__history__free_unpacked(archive->pages[i], NULL);
    free(archive->pages);
    arena_free(&archive->arena);
    store_close(&archive->stored);
    store_close(&archive->unstored);
    link_close(&archive->link);
}
