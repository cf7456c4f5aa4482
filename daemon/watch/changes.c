#include "daemon/watch/changes.h"

#include <err.h>
#include <stdlib.h>
#include <sys/inotify.h>
#include <unistd.h>
#include <uthash.h>

#include "proto/memory/memory.h"

enum {
    /* Whoever joins a lock, in any release, then reserves memory in it, which is IN_MODIFY.
     * IN_OPEN would tell of every `status`, and of our own looks. */
    EVENTS = IN_CREATE | IN_MODIFY | IN_ATTRIB | IN_DELETE | IN_MOVE,
    READ_SIZE = 64 << 10,
    MOST_READS = 32, /* other programs' files can change without end */
};

struct change {
    UT_hash_handle hh;
    char path[];
};

void changes_listen(struct changes *changes)
{
    changes->needs_scan = true;
    changes->inotify = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    changes->listening =
        changes->inotify >= 0 && inotify_add_watch(changes->inotify, FL_DIRECTORY, EVENTS) >= 0;
    if (!changes->listening)
        warn("will scan " FL_DIRECTORY " every second, for want of inotify");
    if (!changes->listening && changes->inotify >= 0)
        close(changes->inotify);
}

void changes_read(struct changes *changes, const struct fl_namespace *space)
{
    static _Alignas(struct inotify_event) char bytes[READ_SIZE];
    changes->needs_scan |= !changes->listening;
    for (int reads = 0; changes->listening && reads < MOST_READS; reads++) {
        ssize_t size = read(changes->inotify, bytes, sizeof bytes);
        for (const char *next = bytes; next - bytes < size;) {
            const struct inotify_event *event = (const void *)next;
            char path[FL_PATH_SIZE];
            changes->needs_scan |= (event->mask & IN_Q_OVERFLOW) != 0;
            if (event->len && fl_path_of_file(space, event->name, path))
                changes_add(changes, path);
            next += sizeof *event + event->len;
        }
        if (size < READ_SIZE / 2)
            return;
    }
}

void changes_add(struct changes *changes, const char *path)
{
    struct change *change;
    HASH_FIND_STR(changes->queue, path, change);
    if (change)
        return;
    size_t size = strlen(path) + 1;
    change = must(malloc(sizeof *change + size));
    memcpy(change->path, path, size);
    HASH_ADD_STR(changes->queue, path, change);
}

bool changes_take(struct changes *changes, char path[FL_PATH_SIZE])
{
    struct change *oldest = changes->queue;
    if (!oldest)
        return false;
    memcpy(path, oldest->path, strlen(oldest->path) + 1);
    /* NOLINTNEXTLINE(clang-analyzer-*): it cannot follow uthash's links */
    HASH_DEL(changes->queue, oldest);
    free(oldest);
    return true;
}

void changes_finish(struct changes *changes)
{
    for (char path[FL_PATH_SIZE]; changes_take(changes, path);) {
    }
    if (changes->listening)
        close(changes->inotify);
}
