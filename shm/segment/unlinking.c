#include "shm/segment/unlinking.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "shm/os/clock.h"
#include "shm/os/failure.h"
#include "shm/os/procfs.h"
#include "shm/segment/header.h"
#include "shm/segment/presence.h"

#define TOMBSTONE FL_DIRECTORY "/fairlock-%s.gone."

enum {
    /* A remover's lock reaches this byte, past those of slots and loans. */
    REMOVERS_BYTE = 2 * FL_MAX_CAPACITY,
    /* And this one, if it would remove a lock with an unrepaired death. */
    FORCERS_BYTE,
    /* Release 1.1 knows a remover by a write lock from here on, and then waits patiently. */
    SIGN_FOR_RELEASED = 1 << 30,
    ATTEMPTS_BESIDE_RELEASED = 50,
    NO_REPLACE = 1, /* RENAME_NOREPLACE, which musl lacks */
};

static bool is_locked_by_another(int fd, off_t byte)
{
    return fl_range_conflict(fd, F_WRLCK, byte, 1).l_type != F_UNLCK;
}

bool fl_is_being_removed(int fd)
{
    short type = fl_range_conflict(fd, F_WRLCK, REMOVERS_BYTE, 1).l_type;
    return type == F_RDLCK || type == F_WRLCK;
}

static int refuse_in_use(void)
{
    return fl_fail(EBUSY, "the lock is in use");
}

/* A released remover has a write lock on the whole file, for some microseconds. */
static int check_unowned(int fd, bool hurried)
{
    for (int attempts = 1;; attempts++, fl_nap(FL_MILLISECOND)) {
        struct flock holder = fl_range_conflict(fd, F_RDLCK, 0, FL_MAX_CAPACITY);
        if (holder.l_type == FL_UNKNOWN_LOCK)
            return fl_fail_errno("cannot ask about the locks on the segment");
        if (holder.l_type == F_UNLCK)
            return 0;
        if (holder.l_len != 0 || hurried || attempts == ATTEMPTS_BESIDE_RELEASED)
            return refuse_in_use();
    }
}

/* For a lock with no users, so whoever is still inside is dead. */
static int check_worth_keeping(int fd, const struct stat *file, struct fl_removal removal)
{
    struct fl_front front;
    if (removal.for_another)
        removal.spare_unrepaired = !is_locked_by_another(fd, FORCERS_BYTE);
    if (!removal.spare_unrepaired && !removal.idle_ns)
        return 0;
    /* Joining and closing touch the file. A user that was killed has left a time in its slot. */
    uint64_t idle_ns = fl_elapsed(fl_nanoseconds(file->st_ctim), fl_read_clock(CLOCK_REALTIME));
    bool sound = fl_front_read(fd, file, &front);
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
    /* Again, since a reaper may have just moved a death from a slot to there. */
    unrepaired |= sound && fl_front_read(fd, file, &front) && !fl_is_consistent(&front.common);
    if (idle_ns < removal.idle_ns)
        return fl_fail(ETIME, "the lock was used recently");
    if (unrepaired && removal.spare_unrepaired)
        return fl_fail(EOWNERDEAD, "a holder died inside, and nobody has repaired after it");
    return 0;
}

static int check_permitted(const char *path, const struct stat *file)
{
    struct stat directory;
    uid_t user = geteuid();
    if (user == 0 || user == file->st_uid || stat(FL_DIRECTORY, &directory) != 0 ||
        user == directory.st_uid || !(directory.st_mode & S_ISVTX))
        return 0;
    errno = EPERM;
    return fl_fail_errno("cannot remove %s", path);
}

static int exclude_users(int fd, struct fl_removal removal)
{
    fl_range_lock(fd, F_WRLCK, SIGN_FOR_RELEASED, 0);
    if (fl_range_lock(fd, F_RDLCK, 0,
                      (removal.spare_unrepaired ? REMOVERS_BYTE : FORCERS_BYTE) + 1))
        return 0;
    return fl_is_conflict(errno) ? refuse_in_use() : fl_fail_errno("cannot lock the segment");
}

/* Also returns 0 if another remover was first. */
static int rename_unused(int fd, const char *path, const struct stat *file, const char *tombstone,
                         struct fl_removal removal)
{
    if (!fl_path_leads_to(path, file->st_ino))
        return 0;
    /* An opener of release 1.0 shows its presence before it has a slot. */
    if ((removal.for_another && !fl_is_being_removed(fd)) ||
        fl_presence_is_taken(path, file->st_ino))
        return refuse_in_use();
    removal.idle_ns = 0;
    int error = check_worth_keeping(fd, file, removal);
    if (error)
        return error;
    if (syscall(SYS_renameat2, AT_FDCWD, path, AT_FDCWD, tombstone, NO_REPLACE) != 0) {
        error = fl_fail_errno("cannot remove %s", path);
        return fl_path_leads_to(path, file->st_ino) ? error : 0;
    }
    /* Tells the daemon that this is no loss. If the write fails it only looks for users. */
    uint32_t removed = 1;
    ssize_t ignored =
        pwrite(fd, &removed, sizeof removed, offsetof(struct fl_front, common.removed));
    (void)ignored;
    return 0;
}

/* A remover that comes later will find that the name leads elsewhere. */
static void clear_tombstone(int fd, const char *tombstone)
{
    if (!is_locked_by_another(fd, REMOVERS_BYTE))
        unlink(tombstone);
}

static int remove_opened(const struct fl_namespace *space, int fd, const char *path,
                         const struct stat *file, struct fl_removal removal)
{
    /* Before we lock anything: once we have, an opener may do it for us. */
    int error = check_unowned(fd, removal.hurried);
    if (!error)
        error = check_worth_keeping(fd, file, removal);
    if (!error)
        error = check_permitted(path, file);
    if (error || removal.dry_run)
        return error;
    char tombstone[FL_PATH_SIZE];
    snprintf(tombstone, sizeof tombstone, TOMBSTONE "%ju", space->name, (uintmax_t)file->st_ino);
    error = exclude_users(fd, removal);
    if (!error)
        error = rename_unused(fd, path, file, tombstone, removal);
    /* In so many words: a child that another thread is spawning may have the descriptor too. */
    fl_range_lock(fd, F_UNLCK, 0, 0);
    /* Whatever the result, since the one that renamed it may have left this to us. */
    if (!error || !fl_path_leads_to(path, file->st_ino))
        clear_tombstone(fd, tombstone);
    return error;
}

int fl_segment_remove(const struct fl_namespace *space, const char *path, struct fl_removal removal)
{
    int fd;
    struct stat file;
    int error = fl_segment_open_file(space, path, &fd, &file);
    if (error == ENOENT || (!error && removal.only_inode && removal.only_inode != file.st_ino))
        error = fl_fail(ENOENT, "there is no such lock");
    if (!error)
        error = remove_opened(space, fd, path, &file, removal);
    fl_close(&fd);
    return error;
}

int fl_blame_remover(int code, const char *path)
{
    struct stat file;
    uint32_t pid = lstat(path, &file) == 0
                       ? fl_find_range_locker((struct fl_file_id){file.st_dev, file.st_ino})
                       : 0;
    if (!pid)
        return fl_fail(code, "a process that cannot be seen from here is in the middle of removing "
                             "the lock");
    return fl_fail(code, "pid %u is %sin the middle of removing the lock", pid,
                   fl_is_stopped_state(fl_process_state(pid)) ? "stopped " : "");
}

void fl_clear_if_tombstone(const struct fl_namespace *space, const char *file_name)
{
    char path[FL_PATH_SIZE];
    size_t length = (size_t)sprintf(path, TOMBSTONE, space->name) - sizeof FL_DIRECTORY;
    if (strncmp(file_name, path + sizeof FL_DIRECTORY, length) != 0)
        return;
    snprintf(path, sizeof path, FL_DIRECTORY "/%s", file_name);
    int fd = open(path, O_RDONLY | FL_OPEN_FLAGS);
    if (fd >= 0)
        clear_tombstone(fd, path);
    fl_close(&fd);
}
