#include "daemon/watch/attachment.h"

#include <err.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/watch/budget.h"
#include "daemon/watch/collector.h"
#include "daemon/watch/outcomes.h"
#include "daemon/watch/watchdog.h"
#include "proto/memory/memory.h"
#include "shm/algorithms/table.h"
#include "shm/os/clock.h"
#include "shm/os/descriptor.h"
#include "shm/os/failure.h"
#include "shm/queue/slots.h"
#include "shm/segment/header.h"
#include "shm/segment/presence.h"
#include "shm/turn/retire.h"

/* The slots are an eightieth of the whole, and enough to count what we miss. */
static int map_without_outboxes(const struct watcher *watcher, const char *path,
                                struct fl_segment *segment)
{
    static bool explained;
    if (!explained)
        warnx("short of address space (ulimit -v, or vm.max_map_count): some turns "
              "may count as unaudited");
    explained = true;
    int error = fl_segment_attach(&watcher->space, path, FL_USER, fl_known_algorithms, segment);
    fl_close(&segment->mapped_fd);
    return error ? error : fl_segment_reach(segment, segment->capacity);
}

/* Either we check a removed segment's last intervals, or its remover sends them; never both.
 * Partner: the exchange in fl_send_remains. */
static bool claim_audit(const struct watcher *watcher, const struct fl_segment *segment)
{
    struct fl_common *common = segment->common;
    for (uint64_t before = common->watcher;;) {
        if (before == FL_HANDED_OVER && !fl_segment_is_linked(segment))
            return false;
        if (atomic_compare_exchange_strong(&common->watcher, &before, watcher->token))
            return true;
    }
}

/* False if a remover has just left the last intervals to us. */
static bool give_up_audit(const struct watcher *watcher, const struct fl_segment *segment)
{
    uint64_t ours = watcher->token;
    return atomic_compare_exchange_strong(&segment->common->watcher, &ours, 0) ||
           fl_segment_is_linked(segment);
}

int attachment_open(const struct watcher *watcher, const char *path, struct fl_segment **segment,
                    struct stat *file)
{
    struct fl_segment opened;
    int error = fl_segment_attach(&watcher->space, path, FL_WATCHER, fl_known_algorithms, &opened);
    /* Or the first few locks would leave no room for the slots of the rest. */
    if (!error && !budget_has_address_space()) {
        fl_segment_detach(&opened);
        error = ENOMEM;
    }
    if (error == ENOMEM)
        error = map_without_outboxes(watcher, path, &opened);
    if (!error && (fstat(opened.locks.fd, file) != 0 || !claim_audit(watcher, &opened)))
        error = ENOENT;
    if (error)
        fl_segment_detach(&opened);
    else
        *segment = memcpy(must(malloc(sizeof opened)), &opened, sizeof opened);
    return error;
}

void attachment_begin(struct watched *lock, struct fl_segment *segment)
{
    lock->segment = segment;
    lock->capacity = segment->capacity;
    lock->transient = segment->transient;
    lock->may_be_unused = true;
    lock->borrows_descriptor = !budget_allows(segment->locks.fd, FOR_SEGMENT);
    if (lock->borrows_descriptor)
        fl_close(&segment->locks.fd);
    free(lock->problem);
    lock->problem = NULL;
    watched_set_name(lock, segment->name, segment->title);
    watched_set_rules(lock, segment->algorithm, segment->permits);
    EMIT(lock->listeners, taken_up, &lock->facts);
    collector_start(lock);
}

void attachment_end(const struct watcher *watcher, struct watched *lock)
{
    if (!lock->segment)
        return;
    collector_stop(lock);
    if (lock->segment->common->watcher == watcher->token)
        give_up_audit(watcher, lock->segment);
    fl_segment_detach(lock->segment);
    free(lock->segment);
    lock->segment = NULL;
    EMIT(lock->listeners, let_go, &lock->facts);
}

void raise_loss(struct watched *lock, const char *problem)
{
    free(lock->problem);
    lock->problem = must(strdup(problem));
    lock->lost_ns = fl_now();
    raise_finding(lock, FINDING_SEGMENT_LOST, NULL, 0, lock->problem);
}

/* False if we cannot tell how the file is. */
static bool examine_file(const struct watcher *watcher, struct watched *lock)
{
    struct fl_segment *segment = lock->segment;
    lock->examined_at = fl_read_clock(CLOCK_REALTIME);
    if (!lock->borrows_descriptor)
        return fstat(segment->locks.fd, &lock->facts.file) == 0;
    struct stat file;
    int error = fl_segment_open_file(&watcher->space, segment->path, &segment->locks.fd, &file);
    if (!error && file.st_ino == segment->inode) {
        lock->facts.file = file;
        return true;
    }
    fl_close(&segment->locks.fd);
    if (fl_segment_is_linked(segment))
        return false;
    lock->facts.file.st_nlink = 0;
    return true;
}

static bool is_damaged(const struct watched *lock)
{
    struct fl_header header = *lock->segment->header;
    if (fl_header_check(&header, (uint64_t)lock->facts.file.st_size) != 0)
        return true;
    return header.checksum != lock->segment->checksum &&
           fl_fail(EPROTO, "the segment is damaged: it was overwritten with another");
}

static bool is_used(const struct fl_segment *segment)
{
    return segment->locks.fd >= 0 ? fl_segment_is_used(segment)
                                  : fl_presence_is_taken(segment->path, segment->inode);
}

static void trim(struct watched *lock)
{
    struct stat file = lock->facts.file;
    size_t with_one_page = fl_round_up(fl_slot_offset(lock->capacity, 1), 4096) + 4096;
    /* Trimming is a change to the file, which brings us back here. */
    if (file.st_blocks == lock->trimmed_blocks || (size_t)file.st_blocks * 512 <= with_one_page)
        return;
    fl_slots_trim(lock->segment);
    fl_journal_trim(lock->segment);
    fstat(lock->segment->locks.fd, &file);
    lock->trimmed_blocks = file.st_blocks;
}

/* For a lock that nobody had open a moment ago. Whoever has come since changes the file. */
static enum standing try_to_let_go(const struct watcher *watcher, struct watched *lock)
{
    if (!fl_slots_reap_all(lock->segment))
        return IN_USE;
    collector_sweep(lock);
    if (!outcomes_collect(lock, false) || !collector_is_done(lock))
        return IN_USE;
    lock->consistent = fl_is_consistent(lock->segment->common);
    int error = fl_retire(&watcher->space, lock->segment, true);
    if (error == 0 || !fl_segment_is_linked(lock->segment)) {
        collector_drain(lock);
        outcomes_collect(lock, true);
        return REMOVED;
    }
    if (error == EBUSY)
        return IN_USE;
    trim(lock);
    return give_up_audit(watcher, lock->segment) ? IDLE : IN_USE;
}

static enum standing inspect(const struct watcher *watcher, struct watched *lock, bool thorough)
{
    if (is_damaged(lock)) {
        raise_loss(lock, fl_failure());
        return lock->facts.file.st_nlink ? IDLE : REMOVED;
    }
    if (lock->facts.file.st_nlink > 0) {
        lock->may_be_unused = (thorough || lock->may_be_unused) && !is_used(lock->segment);
        return lock->may_be_unused ? try_to_let_go(watcher, lock) : IN_USE;
    }
    if (lock->segment->common->removed || !is_used(lock->segment)) {
        collector_drain(lock);
        outcomes_collect(lock, true);
        return REMOVED;
    }
    /* Its users still exclude each other, so we go on auditing them. */
    if (!lock->problem)
        raise_loss(lock, "the segment was deleted while in use");
    return IN_USE;
}

enum standing attachment_look(const struct watcher *watcher, struct watched *lock, bool thorough)
{
    /* The file of a quiet lock is left alone, or an idle daemon would not be idle. */
    bool quiet = !thorough && !lock->may_be_unused && lock->active_count == 0 &&
                 outcomes_are_collected(lock) && fl_segment_has_magic(lock->segment);
    enum standing standing =
        quiet || !examine_file(watcher, lock) ? IN_USE : inspect(watcher, lock, thorough);
    if (standing != IN_USE) {
        attachment_end(watcher, lock);
        return standing;
    }
    collector_probe(lock);
    uint64_t now = fl_now();
    collector_sweep(lock);
    outcomes_collect(lock, false);
    outcomes_note_running(lock, false);
    watchdog_look(lock, now);
    if (lock->borrows_descriptor)
        fl_close(&lock->segment->locks.fd);
    return IN_USE;
}
