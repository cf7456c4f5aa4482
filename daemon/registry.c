#include "daemon/registry.h"

#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/collector.h"
#include "daemon/watchdog.h"
#include "proto/memory.h"
#include "shm/catalog.h"
#include "shm/clock.h"
#include "shm/failure.h"
#include "shm/slots.h"

/* How long a lost lock stays on show after its file has gone. */
#define MOURNING (3600 * FL_SECOND)

struct watched *registry_find(const struct daemon *daemon, const char *path)
{
    struct watched *lock;
    HASH_FIND_STR(daemon->locks, path, lock);
    return lock;
}

static void detach(struct watched *lock)
{
    if (!lock->checker)
        return;
    collector_stop(lock);
    fl_segment_detach(&lock->segment);
}

static void drop(struct watched *lock)
{
    detach(lock);
    lock->daemon->totals.intervals += tally_count(&lock->figures.tally);
    lock->daemon->totals.unaudited += lock->figures.unaudited;
    lock->daemon->totals.findings += finding_total(&lock->findings.counts);
    HASH_DEL(lock->daemon->locks, lock);
    figures_free(&lock->figures);
    findings_free(&lock->findings);
    free(lock);
}

static void raise_loss(struct watched *lock, const char *problem)
{
    snprintf(lock->problem, sizeof lock->problem, "%s", problem);
    lock->lost_ns = fl_now();
    if (findings_admit(lock, FINDING_SEGMENT_LOST))
        findings_log(lock, FINDING_SEGMENT_LOST, NULL, 0, lock->problem);
}

static bool is_damaged(const struct watched *lock)
{
    struct fl_header header = *lock->segment.header;
    if (fl_header_check(&header, (uint64_t)lock->file.st_size) != 0)
        return true;
    return header.checksum != lock->segment.checksum &&
           fl_fail(EPROTO, "the segment is damaged: it was overwritten with another");
}

/* Looks after an attached segment. False if the lock is over, and has been dropped. */
static bool inspect(struct watched *lock)
{
    fstat(lock->segment.fd, &lock->file);
    if (is_damaged(lock)) {
        raise_loss(lock, fl_failure());
        detach(lock);
        return true;
    }
    if (lock->file.st_nlink > 0)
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
    drop(lock);
    return false;
}

/* A name keeps its history from one segment to the next, but not from one owner to the next. */
static struct watched *entry_for(struct daemon *daemon, const char *path, const struct stat *file)
{
    struct watched *lock = registry_find(daemon, path);
    if (lock && lock->checker && !inspect(lock))
        lock = NULL;
    if (lock && lock->file.st_uid != file->st_uid) {
        drop(lock);
        lock = NULL;
    }
    if (lock) {
        detach(lock);
    } else {
        lock = must(calloc(1, sizeof *lock));
        lock->daemon = daemon;
        snprintf(lock->path, sizeof lock->path, "%s", path);
        fl_name_from_path(path, lock->name);
        HASH_ADD_STR(daemon->locks, path, lock);
    }
    lock->file = *file;
    return lock;
}

void registry_notice(struct daemon *daemon, const char *path, ino_t inode)
{
    struct watched *lock = registry_find(daemon, path);
    if (lock && lock->checker && lock->segment.inode == inode)
        return;
    struct fl_segment segment;
    struct stat file;
    int error = fl_segment_attach(&daemon->space, path, FL_WATCHER, &segment);
    if (error == EPROTO && lstat(path, &file) == 0 &&
        !(lock && *lock->problem && lock->file.st_ino == file.st_ino)) {
        char problem[sizeof lock->problem];
        snprintf(problem, sizeof problem, "%s", fl_failure());
        raise_loss(entry_for(daemon, path, &file), problem);
    }
    if (error)
        return;
    if ((lock && lock->checker && lock->segment.inode == segment.inode) ||
        fstat(segment.fd, &file) != 0) {
        fl_segment_detach(&segment);
        return;
    }
    lock = entry_for(daemon, path, &file);
    lock->segment = segment;
    lock->problem[0] = '\0';
    memcpy(lock->name, segment.name, sizeof lock->name);
    collector_start(lock);
}

static void notice_listed(const char *path, ino_t inode, void *daemon)
{
    registry_notice(daemon, path, inode);
}

void registry_scan(struct daemon *daemon)
{
    fl_catalog_each(&daemon->space, notice_listed, daemon);
    struct watched *lock;
    struct watched *following;
    HASH_ITER (hh, daemon->locks, lock, following) {
        struct stat file;
        if (lock->checker)
            inspect(lock);
        else if (fl_elapsed(lock->lost_ns, fl_now()) > MOURNING && lstat(lock->path, &file) != 0)
            drop(lock);
    }
}

void registry_sweep(struct daemon *daemon)
{
    struct watched *lock;
    struct watched *following;
    HASH_ITER (hh, daemon->locks, lock, following) {
        if (!lock->checker)
            continue;
        /* A quiet lock's file is left to the scan, or an idle daemon would not be idle. */
        bool quiet = lock->active_count == 0 && fl_segment_has_magic(&lock->segment);
        if (!quiet && (!inspect(lock) || !lock->checker))
            continue;
        collector_probe(lock);
        uint64_t now = fl_now();
        collector_sweep(lock);
        watchdog_look(lock, now);
    }
}

bool registry_covers(const struct daemon *daemon, uint64_t moment_ns)
{
    for (const struct watched *lock = daemon->locks; lock; lock = lock->hh.next) {
        if (lock->checker && checker_horizon(lock->checker) < moment_ns)
            return false;
    }
    return true;
}

void registry_close_second(struct daemon *daemon)
{
    for (struct watched *lock = daemon->locks; lock; lock = lock->hh.next)
        figures_close_second(&lock->figures, fl_now());
}

void registry_finish(struct daemon *daemon)
{
    struct watched *lock;
    struct watched *following;
    HASH_ITER (hh, daemon->locks, lock, following)
        drop(lock);
    warnx("stopping: %s intervals audited, %s unaudited, %s finding%s",
          count_text(daemon->totals.intervals).text, count_text(daemon->totals.unaudited).text,
          count_text(daemon->totals.findings).text, plural(daemon->totals.findings));
}
