#include "client/lib/removal.h"

#include <errno.h>

#include "client/lib/internal.h"
#include "client/lib/remains.h"
#include "shm/algorithms/table.h"
#include "shm/os/failure.h"
#include "shm/queue/journal.h"
#include "shm/queue/slots.h"
#include "shm/segment/catalog.h"
#include "shm/turn/retire.h"

/* With no daemon, nobody may ever again open a transient lock whose last user was killed. So one
 * removal in this many goes on to look at about this many other locks. */
enum {
    REMOVALS_PER_SEARCH = 64,
    LOOKS_PER_SEARCH = 32,
    BYTES_PER_ENTRY = 20, /* of a directory's size, on a tmpfs */
};

/* Spares one whose creator has yet to join it. */
#define ABANDONED_AFTER FL_SECOND

struct search {
    const struct fl_namespace *space;
    uint64_t salt;
    uint64_t one_in;
};

static fl_rescuer *rescue;

void fl_set_rescuer(fl_rescuer *rescuer)
{
    rescue = rescuer;
}

void fl_rescue_displaced(const struct fl_namespace *space, const struct fl_segment *segment,
                         uint64_t number)
{
    if (rescue && number >= FL_JOURNAL_ENDINGS &&
        number - FL_JOURNAL_ENDINGS >= segment->common->journal_taken)
        rescue(space, segment, number - FL_JOURNAL_ENDINGS, number - FL_JOURNAL_ENDINGS + 1, false);
}

/* Even if a daemon was told, since it may be killed before it reads that. */
static void rescue_untaken(const struct fl_namespace *space, const struct fl_segment *segment,
                           bool is_unheard)
{
    uint64_t head = segment->common->journal_head;
    uint64_t first = fl_journal_first_untaken(segment, head);
    if (rescue && first < head)
        rescue(space, segment, first, head, is_unheard);
}

static uint64_t scramble(uint64_t number)
{
    return fl_hash(&number, sizeof number);
}

static void remove_if_abandoned(const char *path, ino_t inode, void *context)
{
    const struct search *search = context;
    struct fl_removal removal = {
        .spare_unrepaired = true, .idle_ns = ABANDONED_AFTER, .only_inode = inode};
    if (scramble(search->salt ^ inode) % search->one_in == 0 &&
        fl_catalog_is_transient(search->space, path))
        fl_remove_and_report(search->space, path, removal);
}

static void search_now_and_then(const struct fl_namespace *space, ino_t removed)
{
    struct stat directory;
    struct search search = {.space = space, .salt = scramble(removed)};
    if (search.salt % REMOVALS_PER_SEARCH != 0 || stat(FL_DIRECTORY, &directory) != 0)
        return;
    search.one_in = 1 + (uint64_t)directory.st_size / BYTES_PER_ENTRY / LOOKS_PER_SEARCH;
    fl_catalog_each(space, remove_if_abandoned, &search);
}

void fl_remove_if_last(const struct fl_reporter *reporter, const struct fl_segment *segment)
{
    if (fl_retire(&reporter->space, segment, false) != 0)
        return;
    bool has_no_daemon = reporter->found_no_daemon && fl_now() < reporter->due_ns;
    bool is_heard = !has_no_daemon && fl_send_remains(&reporter->space, segment, reporter->socket,
                                                      reporter->patience_ns);
    rescue_untaken(&reporter->space, segment, !is_heard);
    if (reporter->socket < 0)
        search_now_and_then(&reporter->space, segment->inode);
}

int fl_remove_and_report(const struct fl_namespace *space, const char *path,
                         struct fl_removal removal)
{
    struct fl_segment segment;
    int error = removal.dry_run
                    ? ECANCELED
                    : fl_segment_attach(space, path, FL_USER, fl_known_algorithms, &segment);
    if (error == ENOENT)
        return fl_fail(ENOENT, "there is no such lock");
    if (error)
        return fl_segment_remove(space, path, removal);
    if (!removal.only_inode)
        removal.only_inode = segment.inode;
    error = fl_segment_remove(space, path, removal);
    if (!error) {
        fl_slots_reap_all(&segment);
        rescue_untaken(space, &segment, !fl_send_remains(space, &segment, -1, 0));
    }
    fl_segment_detach(&segment);
    return error;
}
