/* The daemon's frame reader and all behind it, fed through a real socket. */
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/serve/server.h"
#include "proto/frame.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static struct registry registry = {.watcher = {.space.name = "test-fuzz-frames", .token = 1}};
    static struct ledger ledger;
    static struct listener listener;
    listener = ledger_listener(&ledger);
    registry.listeners = (struct listeners){&listener, 1};
    static struct event_base *events;
    if (!events) {
        events = event_base_new();
        signal(SIGPIPE, SIG_IGN);
    }
    struct server server;
    server_start(&server, events, (struct sources){&registry, &ledger, 1, NULL});
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) != 0)
        abort();
    server_admit(&server, ends[0]);
    /* In two parts, so that frames are split between reads. */
    size_t cuts[] = {0, size ? bytes[size - 1] % size : 0, size};
    for (int part = 0; part < 2; part++) {
        send(ends[1], bytes + cuts[part], cuts[part + 1] - cuts[part], MSG_NOSIGNAL);
        event_base_loop(events, EVLOOP_NONBLOCK);
    }
    close(ends[1]);
    server_stop(&server);
    if (server.connections.buffered_bytes != 0 || server.viewers.list)
        abort();

    size_t frame_size;
    if (fl_frame_peek(bytes, size, FL_MAX_REPLY, &frame_size) == FL_FRAME_WHOLE) {
        Fairlock__Reply *reply = fl_frame_unpack_reply(bytes, frame_size);
        if (reply)
            fairlock__reply__free_unpacked(reply, NULL);
    }
    return 0;
}
