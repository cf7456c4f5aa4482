#include "daemon/watch/registry.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/watch/collector.h"
#include "daemon/watch/deadlock.h"
#include "daemon/watch/watchdog.h"
#include "shm/algorithms/table.h"
#include "shm/os/clock.h"
#include "shm/os/failure.h"
#include "shm/queue/slots.h"
#include "shm/segment/catalog.h"
#include "shm/segment/header.h"

/* How long a lost lock stays on show after its file has gone. */
#define MOURNING (3600 * FL_SECOND)

struct watched *registry_find(const struct registry *registry, const char *path)
{
    struct watched *lock;
    HASH_FIND_STR(registry->locks, path, lock);
    return lock;
}

static void detach(struct watched *lock)
{
    if (!lock->checker)
        return;
    collector_stop(lock);
    fl_segment_detach(&lock->segment);
}

static void drop(struct registry *registry, struct watched *lock)
{
    detach(lock);
    EMIT(lock->listeners, dropped, &lock->facts);
    /* NOLINTNEXTLINE(clang-analyzer-*): it cannot follow uthash's links */
    HASH_DEL(registry->locks, lock);
    free(lock);
}

static void raise_loss(struct watched *lock, const char *problem)
{
    snprintf(lock->problem, sizeof lock->problem, "%s", problem);
    lock->lost_ns = fl_now();
    raise_finding(lock, FINDING_SEGMENT_LOST, NULL, 0, lock->problem);
}

static bool is_damaged(const struct watched *lock)
{
    struct fl_header header = *lock->segment.header;
    if (fl_header_check(&header, (uint64_t)lock->facts.file.st_size) != 0)
        return true;
    return header.checksum != lock->segment.checksum &&
           fl_fail(EPROTO, "the segment is damaged: it was overwritten with another");
}

/* Looks after an attached segment. False if the lock is over, and has been dropped. */
static bool inspect(struct registry *registry, struct watched *lock)
{
    fstat(lock->segment.fd, &lock->facts.file);
    if (is_damaged(lock)) {
        raise_loss(lock, fl_failure());
        detach(lock);
        return true;
    }
    if (lock->facts.file.st_nlink > 0)
        return true;
    if (!lock->segment.common->removed && fl_segment_is_used(&lock->segment)) {
        /* Its users still exclude each other, so we go on auditing them. */
        if (!*lock->problem)
            raise_loss(lock, "the segment was deleted while in use");
        return true;
    }
    collector_drain(lock);
    detach(lock);
    if (*lock->problem)
        return true;
    drop(registry, lock);
    return false;
}

/* A name keeps its history from one segment to the next, but not from one owner to the next. */
static struct watched *entry_for(struct registry *registry, const char *path,
                                 const struct stat *file)
{
    struct watched *lock = registry_find(registry, path);
    if (lock && lock->checker && !inspect(registry, lock))
        lock = NULL;
    if (lock && lock->facts.file.st_uid != file->st_uid) {
        drop(registry, lock);
        lock = NULL;
    }
    if (lock) {
        detach(lock);
    } else {
        lock = watched_new(path, registry->thresholds, registry->listeners);
        lock->on_arrival = registry->thresholds.long_hold_ns ? watchdog_finished : NULL;
        HASH_ADD_STR(registry->locks, facts.path, lock);
        lock->facts.file = *file;
        EMIT(lock->listeners, noticed, &lock->facts);
    }
    lock->facts.file = *file;
    return lock;
}

void registry_notice(struct registry *registry, const char *path, ino_t inode)
{
    struct watched *lock = registry_find(registry, path);
    if (lock && lock->checker && lock->segment.inode == inode)
        return;
    struct fl_segment segment;
    struct stat file;
    int error = fl_segment_attach(&registry->space, path, FL_WATCHER, fl_algorithms, &segment);
    if (error == EPROTO && lstat(path, &file) == 0 &&
        !(lock && *lock->problem && lock->facts.file.st_ino == file.st_ino)) {
        char problem[sizeof lock->problem];
        snprintf(problem, sizeof problem, "%s", fl_failure());
        raise_loss(entry_for(registry, path, &file), problem);
    }
    if (error)
        return;
    if ((lock && lock->checker && lock->segment.inode == segment.inode) ||
        fstat(segment.fd, &file) != 0) {
        fl_segment_detach(&segment);
        return;
    }
    lock = entry_for(registry, path, &file);
    lock->segment = segment;
    lock->problem[0] = '\0';
    memcpy(lock->facts.name, segment.name, sizeof lock->facts.name);
    collector_start(lock);
}

static void notice_listed(const char *path, ino_t inode, void *registry)
{
    registry_notice(registry, path, inode);
}

void registry_scan(struct registry *registry)
{
    fl_catalog_each(&registry->space, notice_listed, registry);
    struct watched *lock;
    struct watched *following;
    HASH_ITER (hh, registry->locks, lock, following) {
        struct stat file;
        if (lock->checker)
            inspect(registry, lock);
        else if (fl_elapsed(lock->lost_ns, fl_now()) > MOURNING &&
                 lstat(lock->facts.path, &file) != 0)
            drop(registry, lock);
    }
}

void registry_sweep(struct registry *registry)
{
    struct watched *lock;
    struct watched *following;
    HASH_ITER (hh, registry->locks, lock, following) {
        if (!lock->checker)
            continue;
        /* A quiet lock's file is left to the scan, or an idle registry would not be idle. */
        bool quiet = lock->active_count == 0 && fl_segment_has_magic(&lock->segment);
        if (!quiet && (!inspect(registry, lock) || !lock->checker))
            continue;
        collector_probe(lock);
        uint64_t now = fl_now();
        collector_sweep(lock);
        watchdog_look(lock, now);
    }
}

bool registry_covers(const struct registry *registry, uint64_t moment_ns)
{
    for (const struct watched *lock = registry->locks; lock; lock = lock->hh.next) {
        if (lock->checker && checker_horizon(lock->checker) < moment_ns)
            return false;
    }
    return true;
}

void registry_look_for_deadlocks(struct registry *registry, uint64_t now)
{
    deadlock_look(registry->locks, ++registry->deadlock_looks, now);
}

void registry_finish(struct registry *registry)
{
    struct watched *lock;
    struct watched *following;
    HASH_ITER (hh, registry->locks, lock, following)
        drop(registry, lock);
}
