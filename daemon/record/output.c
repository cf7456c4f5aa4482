#include "daemon/record/output.h"

#include <event2/buffer.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "proto/memory/memory.h"
#include "proto/text/json.h"

enum {
    MOST_WAITING = 1 << 20
};

static struct evbuffer *waiting;

/* O_NONBLOCK would leak to whoever shares the descriptor. Instead we write only as much as a
 * pipe that polls writable is sure to take. */
void output_flush(int patience_ms)
{
    struct pollfd room = {.fd = STDOUT_FILENO, .events = POLLOUT};
    while (waiting && evbuffer_get_length(waiting) > 0 && poll(&room, 1, patience_ms) == 1 &&
           evbuffer_write_atmost(waiting, STDOUT_FILENO, PIPE_BUF) > 0) {
    }
}

bool output_add(const ProtobufCMessage *message)
{
    if (!waiting)
        waiting = must(evbuffer_new());
    if (evbuffer_get_length(waiting) > MOST_WAITING)
        return false;
    char *line = json_line(message_to_json(message));
    evbuffer_add_printf(waiting, "%s\n", line);
    free(line);
    output_flush(0);
    return true;
}
