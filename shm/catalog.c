#include "shm/catalog.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "shm/clock.h"
#include "shm/descriptor.h"
#include "shm/failure.h"
#include "shm/segment.h"

enum {
    LOCK_ATTEMPTS = 50
};

int fl_catalog_each(const struct fl_namespace *space, fl_catalog_visitor *visit, void *context)
{
    char prefix[FL_PATH_SIZE];
    fl_segment_path(space, "", prefix);
    DIR *directory = opendir(FL_DIRECTORY);
    if (!directory)
        return fl_fail_errno("cannot list " FL_DIRECTORY);
    for (struct dirent *entry; (entry = readdir(directory));) {
        char path[FL_PATH_SIZE];
        snprintf(path, sizeof path, FL_DIRECTORY "/%s", entry->d_name);
        if (strncmp(path, prefix, strlen(prefix)) != 0)
            continue;
        /* We make only printable names, and these paths end up in messages. */
        bool printable = true;
        for (const char *next = path; *next; next++)
            printable &= *next > ' ' && *next <= '~';
        if (printable)
            visit(path, entry->d_ino, context);
    }
    closedir(directory);
    return 0;
}

/* A lock on the whole file shows that no slot has an owner, and keeps it so. */
static int exclude_users(int fd)
{
    for (int attempt = 0; attempt < LOCK_ATTEMPTS; attempt++) {
        if (fl_range_lock(fd, F_WRLCK, 0, 0))
            return 0;
        struct flock holder = fl_range_conflict(fd, F_WRLCK, 0, 0);
        if (holder.l_type == F_WRLCK && holder.l_len == 1)
            break;
        fl_nap(FL_MILLISECOND); /* only a reaper, or another remover */
    }
    return fl_fail(EBUSY, "the lock is in use");
}

static int unlink_unused(int fd, const char *path, ino_t inode)
{
    struct stat named;
    int error = exclude_users(fd);
    if (error)
        return error;
    /* Another remover may have been first, and the name may by now be a lock in use. */
    if (lstat(path, &named) != 0 || named.st_ino != inode)
        return fl_fail(ENOENT, "there is no such lock");
    if (unlink(path) != 0)
        return fl_fail_errno("cannot remove %s", path);
    /* Tells the daemon that this is no loss. If the write fails it only looks for users. */
    uint32_t removed = 1;
    ssize_t ignored = pwrite(fd, &removed, sizeof removed,
                             sizeof(struct fl_header) + offsetof(struct fl_common, removed));
    (void)ignored;
    return 0;
}

int fl_catalog_remove(const struct fl_namespace *space, const char *path)
{
    int fd;
    struct stat file;
    int error = fl_segment_open_file(space, path, &fd, &file);
    if (error)
        return error == ENOENT ? fl_fail(ENOENT, "there is no such lock") : error;
    error = unlink_unused(fd, path, file.st_ino);
    close(fd);
    return error;
}
