#include "proto/dial.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "shm/os/descriptor.h"
#include "shm/os/peer.h"

struct sockaddr_un fl_daemon_address(const struct fl_namespace *space, unsigned endpoint)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    char path[FL_PATH_SIZE];
    fl_daemon_path(space, endpoint, "sock", path);
    memcpy(address.sun_path, path, strnlen(path, sizeof address.sun_path - 1));
    return address;
}

static bool is_trusted(int fd, const struct fl_namespace *space, const struct stat *segment)
{
    struct fl_peer peer;
    bool trusted = fl_peer_identify(fd, &peer) && fl_namespace_admits(space, peer.user.uid) &&
                   (!segment || fl_peer_may_open(&peer, segment));
    fl_peer_forget(&peer);
    return trusted;
}

static int dial_endpoints(const struct fl_namespace *space, unsigned first, unsigned last,
                          const struct stat *segment)
{
    int fd = fl_above_stdio(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (fd < 0)
        return -1;
    int error = ENOENT;
    for (unsigned endpoint = first; endpoint <= last && (error == ENOENT || error == ECONNREFUSED);
         endpoint++) {
        struct sockaddr_un address = fl_daemon_address(space, endpoint);
        error = connect(fd, (struct sockaddr *)&address, sizeof address) == 0 ? 0 : errno;
    }
    if (!error && is_trusted(fd, space, segment))
        return fd;
    close(fd);
    errno = error ? error : EACCES;
    return -1;
}

int fl_dial(const struct fl_namespace *space, const struct stat *segment)
{
    return dial_endpoints(space, 1, fl_endpoint_count(space), segment);
}

bool fl_endpoint_answers(const struct fl_namespace *space, unsigned endpoint)
{
    int fd = dial_endpoints(space, endpoint, endpoint, NULL);
    return fd >= 0 ? close(fd) == 0 : errno == EAGAIN;
}
