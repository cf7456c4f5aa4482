#include "shm/os/descriptor.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "shm/os/procfs.h"

struct fl_file_id fl_file_id_of(int fd)
{
    struct stat file;
    return fstat(fd, &file) == 0 ? (struct fl_file_id){file.st_dev, file.st_ino}
                                 : (struct fl_file_id){0};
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
        range.l_type = F_WRLCK;
    return range;
}
