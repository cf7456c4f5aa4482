#include "client/cli/run/tripwire.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>

static bool send_over_itself(int fd)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof fd)] = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){"", 1},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    struct cmsghdr *header = CMSG_FIRSTHDR(&message);
    *header = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(header), &fd, sizeof fd);
    return sendmsg(fd, &message, MSG_NOSIGNAL) > 0;
}

void signal_on_hangup(int fd, pid_t receiver, int number)
{
    fcntl(fd, F_SETOWN, receiver);
    fcntl(fd, F_SETSIG, number);
    fcntl(fd, F_SETFL, O_ASYNC);
}

bool tripwire_arm(int near_end, pid_t victim)
{
    signal_on_hangup(near_end, victim, SIGKILL);
    return send_over_itself(near_end);
}

void tripwire_disarm(int near_end)
{
    fcntl(near_end, F_SETFL, 0);
}
