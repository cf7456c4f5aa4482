#include "proto/spool/spool.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "proto/frame.h"
#include "proto/memory/memory.h"
#include "shm/os/clock.h"
#include "shm/os/descriptor.h"
#include "shm/segment/segment.h"

/* Whoever has it locked is at most copying it, unless it is stopped. */
#define PATIENCE (100 * FL_MILLISECOND)

enum {
    LARGEST_SPOOL = 8 << 20,
    LARGEST_FRAME = 4096,
    MARK_SIZE = 4,
};

/* Before each frame, so that a reader finds the next after one that a full disk cut short. */
static const uint8_t mark[MARK_SIZE] = {0xF1, 0x0C, 0xFE, 0x01};

int spool_open(const char *path, bool create)
{
    struct stat file;
    int fd = fl_above_stdio(
        open(path, O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | (create ? O_CREAT : 0), 0600));
    if (fd < 0 || (fstat(fd, &file) == 0 && S_ISREG(file.st_mode) && file.st_uid == geteuid() &&
                   !(file.st_mode & 0077)))
        return fd;
    close(fd);
    errno = EACCES;
    return -1;
}

static bool lock_for_a_moment(int fd)
{
    for (uint64_t deadline = fl_deadline_after(PATIENCE); flock(fd, LOCK_EX | LOCK_NB) != 0;) {
        if (errno != EWOULDBLOCK || fl_local_now() > deadline)
            return false;
        fl_nap(50 * FL_MICROSECOND);
    }
    return true;
}

/* One in memory, which never had a name, is the only kind that could still be sealed. */
static bool is_removed(int fd, const struct stat *file)
{
    return file->st_nlink == 0 && fcntl(fd, F_GET_SEALS) != 0;
}

bool spool_append(int fd, const Fairlock__Past *past)
{
    uint8_t frame[MARK_SIZE + LARGEST_FRAME];
    if (fl_frame_size(&past->base) > LARGEST_FRAME || !lock_for_a_moment(fd))
        return false;
    memcpy(frame, mark, MARK_SIZE);
    size_t size = MARK_SIZE + fl_frame_pack(&past->base, frame + MARK_SIZE);
    struct stat file;
    off_t end = fstat(fd, &file) == 0 && !is_removed(fd, &file) ? file.st_size : -1;
    bool written = end >= 0 && end < LARGEST_SPOOL && fl_may_write_up_to((size_t)end + size) &&
                   pwrite(fd, frame, size, end) == (ssize_t)size;
    flock(fd, LOCK_UN);
    return written;
}

static bool append_at(struct history_path path, bool create, const Fairlock__Past *past)
{
    int spool = spool_open(path.text, create);
    bool is_written = spool >= 0 && spool_append(spool, past);
    fl_close(&spool);
    return is_written;
}

bool spool_in_memory(const struct fl_namespace *space, const Fairlock__Past *past, bool is_unheard)
{
    return append_at(daemons_spool_path(space, geteuid()), is_unheard && will_get_daemon(space),
                     past);
}

void spool_for_command(const struct fl_namespace *space, const Fairlock__Past *past,
                       bool is_unheard)
{
    if (spool_in_memory(space, past, is_unheard) || !is_unheard)
        return;
    struct history_path store = default_store_path(space);
    if (access(store.text, F_OK) == 0)
        append_at(commands_spool_path(store.text), true, past);
}

void spool_reopen_if_removed(int *fd, const char *path)
{
    struct stat file;
    int other = fstat(*fd, &file) == 0 && is_removed(*fd, &file) ? spool_open(path, true) : -1;
    if (other >= 0) {
        close(*fd);
        *fd = other;
    }
}

/* The caller frees it. */
static uint8_t *read_from(int fd, size_t offset, size_t *size)
{
    off_t end = lseek(fd, 0, SEEK_END);
    *size = (size_t)fl_min(fl_elapsed(offset, end < 0 ? 0 : (uint64_t)end),
                           2 * (uint64_t)LARGEST_SPOOL);
    uint8_t *bytes = must(malloc(*size + 1));
    ssize_t got = pread(fd, bytes, *size, (off_t)offset);
    *size = got < 0 ? 0 : (size_t)got;
    return bytes;
}

size_t spool_read(int fd, void (*visit)(const Fairlock__Past *past, void *context), void *context)
{
    size_t size;
    size_t used = 0;
    uint8_t *bytes = read_from(fd, 0, &size);
    for (const uint8_t *next = bytes;
         (next = memmem(next, size - (size_t)(next - bytes), mark, MARK_SIZE));) {
        size_t frame_size;
        next += MARK_SIZE;
        Fairlock__Past *past =
            fl_frame_peek(next, size - (size_t)(next - bytes), LARGEST_FRAME, &frame_size) ==
                    FL_FRAME_WHOLE
                ? fairlock__past__unpack(NULL, frame_size - FL_FRAME_PREFIX, next + FL_FRAME_PREFIX)
                : NULL;
        if (!past)
            continue;
        visit(past, context);
        fairlock__past__free_unpacked(past, NULL);
        next += frame_size;
        used = (size_t)(next - bytes);
    }
    free(bytes);
    return used;
}

void spool_consume(int fd, size_t size)
{
    if (size == 0 || !lock_for_a_moment(fd))
        return;
    size_t rest_size;
    uint8_t *rest = read_from(fd, size, &rest_size);
    /* Only over what is stored, so that a death half way loses nothing. */
    if (rest_size <= size && pwrite(fd, rest, rest_size, 0) == (ssize_t)rest_size) {
        int ignored = ftruncate(fd, (off_t)rest_size);
        (void)ignored;
    }
    free(rest);
    flock(fd, LOCK_UN);
}

void spool_remove_if_empty(int fd, const char *path)
{
    if (lock_for_a_moment(fd) && lseek(fd, 0, SEEK_END) == 0)
        unlink(path);
    flock(fd, LOCK_UN);
}
