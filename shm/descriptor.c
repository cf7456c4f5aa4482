#include "shm/descriptor.h"

#include <errno.h>
#include <unistd.h>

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

void fl_close(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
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
