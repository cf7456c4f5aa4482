#include "daemon/watch/registry.h"

#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <utlist.h>

#include "daemon/watch/deadlock.h"
#include "daemon/watch/outcomes.h"
#include "daemon/watch/remains.h"
#include "daemon/watch/runs.h"
#include "shm/os/clock.h"
#include "shm/os/failure.h"
#include "shm/segment/catalog.h"

/* How long a lost lock stays on show after its file has gone. */
#define MOURNING (3600 * FL_SECOND)
#define CATCHING_UP_SPELL (4 * FL_MILLISECOND)
/* File times are this coarse at worst, so a change so soon after another may not show. */
#define FILE_TIME_GRAIN (20 * FL_MILLISECOND)

enum {
    MOST_REMEMBERED = 1000 /* of each standing whose file has gone */
};

struct watched *registry_find(const struct registry *registry, const char *path)
{
    struct watched *lock;
    HASH_FIND_STR(registry->locks, path, lock);
    return lock;
}

static void unlist(struct registry *registry, struct watched *lock)
{
    DL_DELETE(registry->by_standing[lock->standing], lock);
    registry->counts[lock->standing]--;
}

static void enlist(struct registry *registry, struct watched *lock, enum standing standing)
{
    lock->standing = standing;
    DL_APPEND(registry->by_standing[standing], lock);
    registry->counts[standing]++;
}

static struct watched *introduce(const struct registry *registry, const char *path,
                                 const struct stat *file)
{
    struct watched *lock = watched_new(path, registry->thresholds, registry->listeners);
    lock->facts.file = *file;
    lock->standing = REMOVED;
    EMIT(lock->listeners, noticed, &lock->facts);
    return lock;
}

static void dismiss(struct watched *lock)
{
    EMIT(lock->listeners, dropped, &lock->facts);
    watched_free(lock);
}

static struct watched *add(struct registry *registry, const char *path, const struct stat *file)
{
    struct watched *lock = introduce(registry, path, file);
    HASH_ADD_KEYPTR(hh, registry->locks, lock->facts.path, strlen(path), lock);
    enlist(registry, lock, REMOVED);
    return lock;
}

static void drop(struct registry *registry, struct watched *lock)
{
    attachment_end(&registry->watcher, lock);
    unlist(registry, lock);
    /* NOLINTNEXTLINE(clang-analyzer-*): it cannot follow uthash's links */
    HASH_DEL(registry->locks, lock);
    dismiss(lock);
}

/* With REMOVED, this may drop the lock, or the oldest of those that were removed before. */
static void move(struct registry *registry, struct watched *lock, enum standing standing)
{
    if (standing == REMOVED && !lock->transient && !lock->problem) {
        drop(registry, lock);
        return;
    }
    if (standing == REMOVED) {
        lock->earlier_unrecorded = lock->facts.unrecorded;
        lock->consistent = true;
        lock->trimmed_blocks = 0;
        standing = lock->problem ? MOURNED : lock->has_findings ? REMOVED_WITH_FINDINGS : REMOVED;
    }
    unlist(registry, lock);
    enlist(registry, lock, standing);
    if (standing >= REMOVED && registry->counts[standing] > MOST_REMEMBERED)
        drop(registry, registry->by_standing[standing]);
}

static void look(struct registry *registry, struct watched *lock, bool thorough)
{
    enum standing standing = attachment_look(&registry->watcher, lock, thorough);
    if (standing != IN_USE)
        move(registry, lock, standing);
}

/* A name keeps its figures from one segment to the next if it is transient or was lost, but only
 * if the same users may see them. */
static struct watched *entry_for(struct registry *registry, const char *path,
                                 const struct stat *file)
{
    struct watched *lock = registry_find(registry, path);
    if (lock && lock->segment)
        look(registry, lock, true);
    lock = registry_find(registry, path);
    if (lock)
        attachment_end(&registry->watcher, lock);
    if (lock && lock->standing <= IDLE && lock->facts.file.st_ino != file->st_ino)
        move(registry, lock, REMOVED);
    lock = registry_find(registry, path);
    if (lock && lock->facts.file.st_ino != file->st_ino &&
        !has_same_access(&lock->facts.file, file)) {
        drop(registry, lock);
        lock = NULL;
    }
    lock = lock ? lock : add(registry, path, file);
    lock->facts.file = *file;
    return lock;
}

/* A deleted file's inode number soon passes to another. Returns what is left at that path. */
static struct watched *forget_other_file(struct registry *registry, const char *path,
                                         const char *title)
{
    struct watched *lock = registry_find(registry, path);
    if (!lock || !lock->facts.key || lock->standing < REMOVED ||
        strcmp(lock->facts.name, title) == 0)
        return lock;
    drop(registry, lock);
    return NULL;
}

static void note_damage(struct registry *registry, const char *path)
{
    const struct watched *known = registry_find(registry, path);
    struct stat file;
    char problem[256];
    snprintf(problem, sizeof problem, "%s", fl_failure());
    if (lstat(path, &file) != 0)
        return;
    bool is_news = !known || !known->problem || known->facts.file.st_ino != file.st_ino;
    struct watched *lock = entry_for(registry, path, &file);
    lock->examined_at = fl_read_clock(CLOCK_REALTIME);
    move(registry, lock, IDLE);
    if (is_news)
        raise_loss(lock, problem);
}

static void note_failure(struct registry *registry)
{
    static bool explained;
    if (!explained)
        warnx("cannot watch some locks, and will keep trying: %s", fl_failure());
    explained = true;
    registry->unwatched++;
    registry->changes.needs_scan = true;
}

/* For a path whose file is not the one that we have mapped. */
static void take_up(struct registry *registry, const char *path)
{
    struct fl_segment *segment;
    struct stat file;
    struct watched *lock = registry_find(registry, path);
    int error = attachment_open(&registry->watcher, path, &segment, &file);
    if (error == 0) {
        forget_other_file(registry, path, segment->title);
        lock = entry_for(registry, path, &file);
        attachment_begin(lock, segment);
        move(registry, lock, IN_USE);
    } else if (error == EPROTO) {
        note_damage(registry, path);
    } else if (error != ENOENT && error != EACCES && error != EPERM) {
        note_failure(registry);
    } else if (lock && lock->standing == IDLE) {
        move(registry, lock, REMOVED);
    }
}

static bool has_mapped(const struct watched *lock, ino_t inode)
{
    return lock && lock->segment && lock->segment->inode == inode;
}

/* For an idle lock. */
static bool may_have_changed(const struct watched *lock)
{
    struct stat file;
    uint64_t changed_at = fl_nanoseconds(lock->facts.file.st_ctim);
    return lstat(lock->facts.path, &file) != 0 || file.st_ino != lock->facts.file.st_ino ||
           fl_nanoseconds(file.st_ctim) != changed_at ||
           lock->examined_at < changed_at + FILE_TIME_GRAIN;
}

void registry_notice(struct registry *registry, const char *path, ino_t inode)
{
    const struct watched *lock = registry_find(registry, path);
    bool is_known = lock && lock->segment
                        ? has_mapped(lock, inode) || fl_segment_is_linked(lock->segment)
                        : lock && lock->standing == IDLE && !may_have_changed(lock);
    if (!is_known)
        take_up(registry, path);
}

void registry_refresh(struct registry *registry, const char *path)
{
    registry_notice(registry, path, 0);
    struct watched *lock = registry_find(registry, path);
    if (lock && lock->segment)
        look(registry, lock, true);
}

/* They count in the totals of whoever could open that file. */
static void count_as_lost(const struct registry *registry, const struct stat *file, uint64_t count)
{
    struct watched *nameless = introduce(registry, FL_DIRECTORY "/fairlock..", file);
    EMIT(nameless->listeners, lost, &nameless->facts, count);
    dismiss(nameless);
}

void registry_take_remains(struct registry *registry, const char *name, const struct stat *file,
                           const Fairlock__Remains *remains)
{
    char path[FL_PATH_SIZE];
    fl_segment_path(&registry->watcher.space, name, path);
    if (remains->lost_earlier)
        count_as_lost(registry, file, remains->lost_earlier);
    struct watched *lock = registry_find(registry, path);
    /* At once, since our mapping is all that keeps its memory. */
    if (has_mapped(lock, (ino_t)remains->inode))
        look(registry, lock, true);
    if (remains->watcher == registry->watcher.token)
        return;
    char title[FL_MAX_NAME + 1] = "";
    fl_bytes_copy(remains->title, title, sizeof title);
    lock = forget_other_file(registry, path, title);
    /* They must not add to the figures of a lock that other users own, or may see. */
    bool is_foreign = lock && !has_same_access(&lock->facts.file, file);
    if (!lock || is_foreign)
        lock = is_foreign ? introduce(registry, path, file) : add(registry, path, file);
    if (lock->standing >= REMOVED)
        watched_set_name(lock, name, title);
    remains_check(lock, remains);
    if (is_foreign)
        dismiss(lock);
    else if (lock->standing >= REMOVED)
        move(registry, lock, REMOVED);
}

static void note_listed(const char *path, ino_t inode, void *context)
{
    struct registry *registry = context;
    struct watched *lock = registry_find(registry, path);
    if (lock)
        lock->listed_in_scan = registry->scans;
    if (!lock || lock->facts.file.st_ino != inode || lock->standing > IDLE ||
        (lock->standing == IDLE && may_have_changed(lock)))
        changes_add(&registry->changes, path);
}

static void scan(struct registry *registry)
{
    registry->scans++;
    registry->unwatched = 0;
    registry->changes.needs_scan =
        fl_catalog_each(&registry->watcher.space, note_listed, registry) != 0;
    for (const struct watched *lock = registry->by_standing[IDLE]; lock; lock = lock->next) {
        if (lock->listed_in_scan != registry->scans)
            changes_add(&registry->changes, lock->facts.path);
    }
}

void registry_read_changes(struct registry *registry, bool may_scan)
{
    changes_read(&registry->changes, &registry->watcher.space);
    if (may_scan && registry->changes.needs_scan)
        scan(registry);
}

bool registry_catch_up(struct registry *registry)
{
    uint64_t until = fl_deadline_after(CATCHING_UP_SPELL);
    for (char path[FL_PATH_SIZE]; fl_local_now() < until && changes_take(&registry->changes, path);)
        registry_refresh(registry, path);
    return !registry->changes.queue;
}

void registry_sweep(struct registry *registry, bool thorough)
{
    struct watched *lock;
    struct watched *following;
    DL_FOREACH_SAFE (registry->by_standing[IN_USE], lock, following)
        look(registry, lock, thorough);
    while ((lock = registry->by_standing[MOURNED]) &&
           fl_elapsed(lock->lost_ns, fl_now()) > MOURNING)
        drop(registry, lock);
}

void registry_permit_runs(struct registry *registry)
{
    for (struct watched *lock = registry->by_standing[IN_USE]; lock; lock = lock->next)
        runs_permit(lock);
}

static bool covers(const struct watched *lock, uint64_t moment_ns)
{
    return !lock || !lock->checker || checker_watermark(lock->checker) >= moment_ns;
}

bool registry_covers(const struct registry *registry, const char *path, uint64_t moment_ns)
{
    if (path)
        return covers(registry_find(registry, path), moment_ns);
    for (const struct watched *lock = registry->by_standing[IN_USE]; lock; lock = lock->next) {
        if (!covers(lock, moment_ns))
            return false;
    }
    return true;
}

void registry_look_for_deadlocks(struct registry *registry, uint64_t now)
{
    deadlock_look(registry->by_standing[IN_USE], ++registry->deadlock_looks, now);
}

void registry_finish(struct registry *registry)
{
    for (struct watched *lock = registry->by_standing[IN_USE]; lock; lock = lock->next)
        outcomes_note_running(lock, true);
    while (registry->locks)
        drop(registry, registry->locks);
    changes_finish(&registry->changes);
}
