/* The daemon's frame reader and all behind it, fed through a real socket. */
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/connection.h"
#include "daemon/viewers.h"
#include "proto/frame.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static struct daemon daemon = {.space.name = "test-fuzz-frames"};
    if (!daemon.events) {
        daemon.events = event_base_new();
        viewers_start(&daemon);
        signal(SIGPIPE, SIG_IGN);
    }
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) != 0)
        abort();
    connection_open(&daemon, ends[0]);
    /* In two parts, so that frames are split between reads. */
    size_t cuts[] = {0, size ? bytes[size - 1] % size : 0, size};
    for (int part = 0; part < 2; part++) {
        send(ends[1], bytes + cuts[part], cuts[part + 1] - cuts[part], MSG_NOSIGNAL);
        event_base_loop(daemon.events, EVLOOP_NONBLOCK);
    }
    close(ends[1]);
    connections_finish(&daemon);
    if (daemon.buffered_bytes != 0 || daemon.viewers)
        abort();

    size_t frame_size;
    if (fl_frame_peek(bytes, size, FL_MAX_REPLY, &frame_size) == FL_FRAME_WHOLE) {
        Fairlock__Reply *reply = fl_frame_unpack_reply(bytes, frame_size);
        if (reply)
            fairlock__reply__free_unpacked(reply, NULL);
    }
    return 0;
}
