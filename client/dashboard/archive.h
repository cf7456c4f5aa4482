/* The history, from the daemon if there is one. Otherwise it is read from the store, along with the
 * turns that no daemon has stored yet. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_ARCHIVE_H
#define FAIRLOCK_CLIENT_DASHBOARD_ARCHIVE_H

#include "client/link/link.h"
#include "proto/messages/arena.h"
#include "proto/spool/spool.h"
#include "proto/store/store.h"

struct archive {
    struct link link;
    struct history_path path;
    struct store stored, unstored;
    char problem[PATH_MAX + 700]; /* why some or all is missing, or empty */
    /* These keep what has been fetched. */
    struct arena arena;
    Fairlock__History **pages;
    size_t page_count, page_capacity;
};

struct pasts {
    const Fairlock__Past **items; /* oldest first; they last as long as the archive */
    size_t count;
    bool is_cut; /* there are older ones */
};

/* With a `path`, it reads that store and asks no daemon. */
void archive_open(struct archive *archive, const struct fl_namespace *space, const char *path);

/* The latest `most` of that table; all, if that is 0. */
struct pasts archive_fetch(struct archive *archive, Fairlock__Question question, const char *table,
                           size_t most);

void archive_close(struct archive *archive);

#endif
