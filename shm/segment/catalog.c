#include "shm/segment/catalog.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "shm/os/clock.h"
#include "shm/os/descriptor.h"
#include "shm/os/failure.h"
#include "shm/segment/header.h"
#include "shm/segment/presence.h"

enum {
    LOCK_ATTEMPTS = 50
};

int fl_catalog_each(const struct fl_namespace *space, fl_catalog_visitor *visit, void *context)
{
    DIR *directory = opendir(FL_DIRECTORY);
    if (!directory)
        return fl_fail_errno("cannot list " FL_DIRECTORY);
    for (struct dirent *entry; (entry = readdir(directory));) {
        char path[FL_PATH_SIZE];
        if (fl_path_of_file(space, entry->d_name, path))
            visit(path, entry->d_ino, context);
    }
    closedir(directory);
    return 0;
}

/* A lock on the whole file shows that no slot has an owner, and keeps it so. */
static int exclude_users(int fd, bool hurried)
{
    for (int attempt = 0; attempt < LOCK_ATTEMPTS; attempt++) {
        if (fl_range_lock(fd, F_WRLCK, 0, 0))
            return 0;
        struct flock holder = fl_range_conflict(fd, F_WRLCK, 0, 0);
        if (hurried || (holder.l_type == F_WRLCK && holder.l_len != 0))
            break;
        fl_nap(FL_MILLISECOND); /* only a reaper, or another remover */
    }
    return fl_fail(EBUSY, "the lock is in use");
}

/* What lies at the start of a segment. */
struct front {
    struct fl_header header;
    struct fl_common common;
};

static bool read_front(int fd, const struct stat *file, struct front *front)
{
    return pread(fd, front, sizeof *front, 0) == sizeof *front &&
           fl_header_check(&front->header, (uint64_t)file->st_size) == 0;
}

void fl_catalog_name(const struct fl_namespace *space, const char *path, char name[FL_MAX_NAME + 1])
{
    int fd;
    struct stat file;
    struct front front;
    if (fl_segment_open_file(space, path, &fd, &file) == 0 && read_front(fd, &file, &front))
        fl_header_title(&front.header, name);
    else
        fl_name_from_path(path, name);
    fl_close(&fd);
}

bool fl_catalog_is_transient(const struct fl_namespace *space, const char *path)
{
    int fd;
    struct stat file;
    struct front front;
    bool transient = fl_segment_open_file(space, path, &fd, &file) == 0 &&
                     read_front(fd, &file, &front) && front.header.flags & FL_HEADER_TRANSIENT;
    fl_close(&fd);
    return transient;
}

/* For a lock with no users, so whoever is still inside is dead. */
static int check_worth_keeping(int fd, struct fl_removal removal)
{
    struct stat file;
    struct front front;
    if (fstat(fd, &file) != 0)
        return fl_fail_errno("cannot examine the segment");
    /* Joining and closing touch the file. A user that was killed has left a time in its slot. */
    uint64_t idle_ns = fl_elapsed(fl_nanoseconds(file.st_ctim), fl_read_clock(CLOCK_REALTIME));
    bool sound = read_front(fd, &file, &front);
    bool unrepaired = sound && !fl_is_consistent(&front.common);
    for (uint32_t id = 0; sound && id < front.common.used_ids && id < front.header.capacity; id++) {
        struct fl_slot slot;
        if (pread(fd, &slot, sizeof slot, (off_t)fl_slot_offset(front.header.capacity, id)) !=
            sizeof slot)
            break;
        unrepaired |= (slot.progress & (FL_PROGRESS_PHASE | FL_PROGRESS_SHARED)) == FL_INSIDE &&
                      !slot.lends_file;
        if (slot.enter_ns)
            idle_ns = fl_min(idle_ns, fl_elapsed(slot.enter_ns, fl_now()));
    }
    if (idle_ns < removal.idle_ns)
        return fl_fail(ETIME, "the lock was used recently");
    if (unrepaired && removal.spare_unrepaired)
        return fl_fail(EOWNERDEAD, "a holder died inside, and nobody has repaired after it");
    return 0;
}

static int unlink_unused(int fd, const char *path, ino_t inode, struct fl_removal removal)
{
    int error = exclude_users(fd, removal.hurried);
    if (error)
        return error;
    /* Another remover may have been first, and the name may by now be a lock in use. */
    if (!fl_path_leads_to(path, inode))
        return fl_fail(ENOENT, "there is no such lock");
    /* An opener of release 1.0 shows its presence before it has a slot. */
    if (fl_presence_is_taken(path, inode))
        return fl_fail(EBUSY, "the lock is in use");
    error = check_worth_keeping(fd, removal);
    if (error || removal.dry_run)
        return error;
    if (unlink(path) != 0)
        return fl_fail_errno("cannot remove %s", path);
    /* Tells the daemon that this is no loss. If the write fails it only looks for users. */
    uint32_t removed = 1;
    ssize_t ignored = pwrite(fd, &removed, sizeof removed,
                             sizeof(struct fl_header) + offsetof(struct fl_common, removed));
    (void)ignored;
    return 0;
}

int fl_catalog_remove(const struct fl_namespace *space, const char *path, struct fl_removal removal)
{
    int fd;
    struct stat file;
    int error = fl_segment_open_file(space, path, &fd, &file);
    if (error == ENOENT || (!error && removal.only_inode && removal.only_inode != file.st_ino))
        error = fl_fail(ENOENT, "there is no such lock");
    if (!error) {
        error = unlink_unused(fd, path, file.st_ino, removal);
        /* A child that another thread is spawning may have the descriptor too. */
        fl_range_lock(fd, F_UNLCK, 0, 0);
    }
    fl_close(&fd);
    return error;
}
