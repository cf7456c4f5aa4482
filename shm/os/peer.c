#include "shm/os/peer.h"

#include <errno.h>
#include <stdlib.h>

bool fl_peer_identify(int socket, struct fl_peer *peer)
{
    *peer = (struct fl_peer){0};
    socklen_t size = sizeof peer->user;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer->user, &size) != 0)
        return false;
    size = 0;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &size) == 0 || errno != ERANGE)
        return true;
    peer->groups = malloc(size);
    if (peer->groups && getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, peer->groups, &size) == 0)
        peer->group_count = size / sizeof(gid_t);
    return true;
}

void fl_peer_forget(struct fl_peer *peer)
{
    free(peer->groups);
    peer->groups = NULL;
    peer->group_count = 0;
}

bool fl_peer_may_open(const struct fl_peer *peer, const struct stat *file)
{
    if (peer->user.uid == 0)
        return true;
    bool in_group = peer->user.gid == file->st_gid;
    for (size_t i = 0; i < peer->group_count; i++)
        in_group |= peer->groups[i] == file->st_gid;
    mode_t needed = in_group ? 0060 : 0006;
    if (peer->user.uid == file->st_uid)
        needed = 0600;
    return (file->st_mode & needed) == needed;
}
