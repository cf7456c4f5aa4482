#include "client/lib/file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "shm/os/failure.h"
#include "shm/os/procfs.h"

enum {
    MOST_ATTEMPTS = 1000
};

static int new_target(const char *directory, const char *name, const struct fl_choices *choices,
                      struct fl_target **target)
{
    *target = malloc(sizeof **target + strlen(directory) + strlen(name) + 2);
    if (!*target)
        return fl_fail(ENOMEM, "out of memory");
    **target = (struct fl_target){.descriptor.fd = -1, .lent_fd = -1, .choices = *choices};
    snprintf((*target)->label, sizeof(*target)->label, "%s", choices->label);
    (*target)->choices.label = (*target)->label;
    sprintf((*target)->name, "%s%s%s", directory, *directory ? "/" : "", name);
    return 0;
}

int fl_target_of_name(const char *name, const struct fl_choices *choices, struct fl_target **target)
{
    return new_target("", name, choices, target);
}

int fl_target_of_file(const char *path, const struct fl_choices *choices, struct fl_target **file)
{
    char directory[PATH_MAX] = "";
    if (!path || !*path)
        return fl_fail(EINVAL, "the file's path is empty");
    if (strnlen(path, PATH_MAX) == PATH_MAX)
        return fl_fail(ENAMETOOLONG, "the file's path is longer than %d bytes", PATH_MAX - 1);
    if (*path != '/' && !getcwd(directory, sizeof directory))
        return fl_fail_errno("cannot tell the working directory");
    return new_target(directory, path, choices, file);
}

static int open_marked(const char *path, bool for_writing)
{
    int fd = for_writing ? open(path, O_RDWR | FL_OPEN_FLAGS) : -1;
    return fl_above_stdio(fd < 0 ? fl_file_open(path, O_RDONLY | FL_OPEN_FLAGS) : fd);
}

/* The flags that mark a descriptor as ours do not follow a link. */
static int open_through_link(const char *path, bool for_writing)
{
    char resolved[PATH_MAX];
    int fd = fl_file_open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return -1;
    close(fd);
    return open_marked(realpath(path, resolved) ? resolved : path, for_writing);
}

int fl_opened_file_renew(struct fl_target *file)
{
    struct stat opened;
    int fd = open_marked(file->name, file->needs_writing);
    /* In a sticky folder, O_CREAT may refuse a link with EACCES. It is tried again since some
     * programs delete the file as they unlock it. */
    for (int attempts = 0; fd < 0 && (attempts == 0 || errno == ELOOP) && attempts < MOST_ATTEMPTS;
         attempts++)
        fd = open_through_link(file->name, file->needs_writing);
    if (fd < 0 || fstat(fd, &opened) != 0) {
        int error = fl_fail_errno("cannot open the file");
        fl_close(&fd);
        return error;
    }
    /* If the old one was lost, the new one may have its number. */
    if (fd == file->descriptor.fd)
        file->descriptor.fd = -1;
    fl_kept_close(&file->descriptor);
    file->id = (struct fl_file_id){opened.st_dev, opened.st_ino};
    file->descriptor.fd = fd;
    fl_kept_stamp(&file->descriptor, true);
    if (S_ISREG(opened.st_mode))
        fl_kept_anchor(&file->descriptor);
    return 0;
}

bool fl_opened_file_is_current(const struct fl_target *file)
{
    struct stat named;
    if (stat(file->name, &named) != 0)
        return errno != ENOENT;
    return named.st_dev == file->id.device && named.st_ino == file->id.inode;
}

static bool is_current(void *file)
{
    return fl_opened_file_is_current(file);
}

struct fl_queued_file fl_opened_file_for_queue(struct fl_target *file)
{
    struct fl_file_lock own = {.fd = file->descriptor.fd, .kept = &file->descriptor};
    bool is_lent = file->lent_fd >= 0;
    return (struct fl_queued_file){.lock =
                                       is_lent ? (struct fl_file_lock){.fd = file->lent_fd} : own,
                                   .is_lent = is_lent,
                                   .is_current = is_current,
                                   .context = file};
}

/* S_IXOTH if anybody may pass through all the folders of that path, and S_IXGRP if that group may.
 */
static mode_t access_through_folders(const char *path, gid_t group)
{
    char folder[PATH_MAX];
    mode_t access = S_IXOTH | S_IXGRP;
    snprintf(folder, sizeof folder, "%s", path);
    for (char *slash; (slash = strrchr(folder, '/')) && slash > folder;) {
        struct stat info = {0};
        *slash = '\0';
        stat(folder, &info);
        if (!(info.st_mode & S_IXOTH))
            access &= info.st_gid == group ? info.st_mode & S_IXGRP : 0;
    }
    return access;
}

static bool may_give_to_group(gid_t group)
{
    int count = getgroups(0, NULL);
    gid_t *groups = count > 0 ? calloc((size_t)count, sizeof *groups) : NULL;
    bool may = geteuid() == 0 || group == getegid();
    for (count = groups ? getgroups(count, groups) : 0; count > 0; count--)
        may |= groups[count - 1] == group;
    free(groups);
    return may;
}

/* Where users share a namespace, whoever may lock the file may queue for it. */
static void admit_its_readers(const struct stat *file, struct fl_settings *settings)
{
    mode_t access = access_through_folders(settings->title, file->st_gid);
    if (file->st_mode & S_IROTH && access & S_IXOTH) {
        settings->mode = 0666;
    } else if (file->st_mode & S_IRGRP && access & S_IXGRP && may_give_to_group(file->st_gid)) {
        settings->group = file->st_gid;
    }
}

int fl_file_queue_of(const struct fl_file_lock *lock, const struct fl_choices *choices,
                     struct fl_file_queue *queue)
{
    char link[48];
    struct stat file;
    snprintf(link, sizeof link, FL_PROC_SELF "/fd/%d", lock->fd);
    ssize_t length = readlink(link, queue->title, PATH_MAX);
    if (length < 0 || fstat(lock->fd, &file) != 0)
        return fl_fail_errno("cannot tell which file it is");
    queue->title[length] = '\0';
    if (lock->ranged)
        sprintf(queue->title + length, " [%jd+%jd]", (intmax_t)lock->start, (intmax_t)lock->length);
    fl_file_key_write((struct fl_file_key){file.st_dev, file.st_ino, lock->ranged,
                                           (uint64_t)lock->start, (uint64_t)lock->length},
                      queue->key);
    queue->choices = *choices;
    struct fl_settings *settings = &queue->choices.settings;
    settings->title = queue->title;
    if (S_ISREG(file.st_mode) || S_ISDIR(file.st_mode))
        settings->birth = fl_birth_of(lock->fd);
    if (!choices->space.is_private && !settings->mode && settings->group == FL_KEEP_GROUP)
        admit_its_readers(&file, settings);
    return 0;
}
