#include "shm/os/descriptor.h"

#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "shm/os/procfs.h"

struct fl_file_id fl_file_id_of(int fd)
{
    struct stat file;
    return fstat(fd, &file) == 0 ? (struct fl_file_id){file.st_dev, file.st_ino}
                                 : (struct fl_file_id){0};
}

struct fl_birth fl_birth_of(int fd)
{
    /* The kernel's struct statx, which musl lacks. */
    enum {
        BIRTH_TIME = 0x800
    };
    struct {
        uint32_t mask, before[19];
        uint64_t seconds;
        uint32_t nanoseconds, after[41];
    } file = {0};
    struct fl_birth birth = {0};
    if (syscall(SYS_statx, fd, "", AT_EMPTY_PATH, BIRTH_TIME, &file) == 0 && file.mask & BIRTH_TIME)
        birth.ns = file.seconds * 1000000000 + file.nanoseconds;
    /* FS_IOC_GETVERSION. Times are coarse, but overlayfs gives only those. */
    uint32_t generation[2] = {0};
    if (syscall(SYS_ioctl, fd, _IOR('v', 1, long), generation) == 0)
        birth.generation = generation[0];
    return birth;
}

bool fl_path_leads_to(const char *path, ino_t inode)
{
    struct stat named;
    return lstat(path, &named) == 0 && named.st_ino == inode;
}

int fl_above_stdio(int fd)
{
    if (fd < 0 || fd > STDERR_FILENO)
        return fd;
    int moved = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    int cause = errno;
    close(fd);
    errno = cause;
    return moved;
}

bool fl_copy_for_exec(int fd, int lowest)
{
    return fd < 0 || fcntl(fd, F_DUPFD, lowest) >= 0 || fcntl(fd, F_DUPFD, STDERR_FILENO + 1) >= 0;
}

void fl_close(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

bool fl_is_still(int fd, struct fl_file_id file)
{
    struct fl_file_id now = fd < 0 ? (struct fl_file_id){0} : fl_file_id_of(fd);
    return now.inode && now.device == file.device && now.inode == file.inode;
}

void fl_close_if_still(int *fd, struct fl_file_id file)
{
    if (fl_is_still(*fd, file))
        fl_close(fd);
    *fd = -1;
}

void fl_close_marked(void)
{
    const int mark = FL_OPEN_FLAGS & ~(O_CLOEXEC | O_NOCTTY); /* those that F_GETFL reports */
    for (int fd = fl_descriptor_table_size(); fd-- > 0;) {
        int flags = fcntl(fd, F_GETFL);
        if (flags >= 0 && (flags & mark) == mark)
            close(fd);
    }
}

bool fl_range_lock(int fd, short type, off_t start, off_t length)
{
    struct flock range = {.l_type = type, .l_start = start, .l_len = length};
    return fcntl(fd, F_OFD_SETLK, &range) == 0;
}

struct flock fl_range_conflict(int fd, short type, off_t start, off_t length)
{
    struct flock range = {.l_type = type, .l_start = start, .l_len = length};
    if (fcntl(fd, F_OFD_GETLK, &range) != 0)
        range.l_type = FL_UNKNOWN_LOCK;
    return range;
}
