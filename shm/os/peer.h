/* Who is at the other end of a Unix socket, and what that user may open. */
#ifndef FAIRLOCK_SHM_OS_PEER_H
#define FAIRLOCK_SHM_OS_PEER_H

#include <stdbool.h>
#include <sys/socket.h>
#include <sys/stat.h>

struct fl_peer {
    struct ucred user;
    gid_t *groups;
    size_t group_count;
};

bool fl_peer_identify(int socket, struct fl_peer *peer);
void fl_peer_forget(struct fl_peer *peer);

/* By the file's mode bits. Access control lists are not consulted. */
bool fl_peer_may_open(const struct fl_peer *peer, const struct stat *file);

#endif
