#include "shm/segment/presence.h"

#include <errno.h>
#include <string.h>

#include "shm/os/descriptor.h"
#include "shm/os/failure.h"

/* Of an offset's 63 bits, 39 tell paths apart and 24 tell inodes apart. */
#define RANGE_SIZE ((off_t)1 << 24)

static off_t range_start(const char *path)
{
    return (off_t)(fl_hash(path, strlen(path)) >> 25) * RANGE_SIZE;
}

static int check_unused(int directory, off_t start, off_t length)
{
    if (length == 0 || fl_range_conflict(directory, F_WRLCK, start, length).l_type == F_UNLCK)
        return 0;
    return fl_fail(ESTALE, "the lock's segment was deleted while in use; "
                           "it will work again once its old users have left");
}

int fl_presence_open(int *directory)
{
    *directory = fl_above_stdio(open(FL_DIRECTORY "/.", O_RDONLY | O_DIRECTORY | FL_OPEN_FLAGS));
    return *directory < 0 ? fl_fail_errno("cannot open " FL_DIRECTORY) : 0;
}

int fl_presence_check_vacant(int directory, const char *path)
{
    return check_unused(directory, range_start(path), RANGE_SIZE);
}

bool fl_presence_is_taken(int directory, const char *path, ino_t inode)
{
    return check_unused(directory, range_start(path) + (off_t)(inode % RANGE_SIZE), 1) != 0;
}

int fl_presence_enter(int directory, const struct fl_segment *segment)
{
    off_t start = range_start(segment->path);
    off_t own = (off_t)(segment->inode % RANGE_SIZE);
    if (!fl_range_lock(directory, F_RDLCK, start + own, 1))
        return fl_fail_errno("cannot lock a byte of " FL_DIRECTORY);
    int error = check_unused(directory, start, own);
    if (!error && own + 1 < RANGE_SIZE)
        error = check_unused(directory, start + own + 1, RANGE_SIZE - own - 1);
    return error;
}

void fl_presence_leave(int directory)
{
    fl_range_lock(directory, F_UNLCK, 0, 0);
}
