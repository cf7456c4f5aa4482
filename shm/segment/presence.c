#include "shm/segment/presence.h"

#include <errno.h>
#include <string.h>

#include "shm/os/descriptor.h"
#include "shm/os/failure.h"

/* Of an offset's 63 bits, 39 tell paths apart and 24 tell inodes apart. */
#define RANGE_SIZE ((off_t)1 << 24)

enum {
    CHAINS = 512
};

/* The kernel does not tell a description of its own locks, nor count them, so we keep a table. */
static struct {
    size_t users;
    int directory;
    struct fl_file_id directory_file;
    struct fl_presence *chains[CHAINS]; /* by range */
} own = {.directory = -1};

static off_t range_start(const char *path)
{
    return (off_t)(fl_hash(path, strlen(path)) >> 25) * RANGE_SIZE;
}

static off_t byte_for(const char *path, ino_t inode)
{
    return range_start(path) + (off_t)(inode % RANGE_SIZE);
}

static struct fl_presence **chain_of(off_t byte)
{
    return &own.chains[byte / RANGE_SIZE % CHAINS];
}

/* The bytes must lie in one range. */
static bool we_have_any(off_t start, off_t length)
{
    for (const struct fl_presence *each = *chain_of(start); each; each = each->next) {
        if (each->byte >= start && each->byte - start < length)
            return true;
    }
    return false;
}

static bool is_unused(off_t start, off_t length)
{
    return length == 0 ||
           (!we_have_any(start, length) &&
            fl_range_conflict(own.directory, F_WRLCK, start, length).l_type == F_UNLCK);
}

static int refuse_twin(void)
{
    return fl_fail(ESTALE, "the lock's segment was deleted while in use; "
                           "it will work again once its old users have left");
}

static int open_directory(void)
{
    return fl_above_stdio(open(FL_DIRECTORY "/.", O_RDONLY | O_DIRECTORY | FL_OPEN_FLAGS));
}

int fl_presence_prepare(void)
{
    /* The program may have closed it along with all others, and given up its old handles. */
    if (!fl_is_still(own.directory, own.directory_file)) {
        own.directory = open_directory();
        if (own.directory < 0)
            return fl_fail_errno("cannot open " FL_DIRECTORY);
        own.directory_file = fl_file_id_of(own.directory);
    }
    own.users++;
    return 0;
}

void fl_presence_finish(void)
{
    if (--own.users == 0)
        fl_close(&own.directory);
}

void fl_presence_disown(void)
{
    fl_close_if_still(&own.directory, own.directory_file);
    if (own.users)
        memset(own.chains, 0, sizeof own.chains);
    own.users = 0;
}

int fl_presence_descriptor(void)
{
    return own.directory;
}

int fl_presence_check_vacant(const char *path)
{
    return is_unused(range_start(path), RANGE_SIZE) ? 0 : refuse_twin();
}

int fl_presence_enter(struct fl_presence *presence, const struct fl_segment *segment)
{
    off_t start = range_start(segment->path);
    off_t byte = presence->byte = byte_for(segment->path, segment->inode);
    if (!fl_range_lock(own.directory, F_RDLCK, byte, 1))
        return fl_fail_errno("cannot lock a byte of " FL_DIRECTORY);
    /* Each question walks the locks of every handle on the machine, and one is often enough. */
    bool has_twin =
        !is_unused(start, RANGE_SIZE) &&
        !(is_unused(start, byte - start) && is_unused(byte + 1, RANGE_SIZE - (byte - start) - 1));
    presence->next = *chain_of(byte);
    *chain_of(byte) = presence;
    if (!has_twin)
        return 0;
    fl_presence_leave(presence);
    return refuse_twin();
}

void fl_presence_leave(struct fl_presence *presence)
{
    struct fl_presence **link = chain_of(presence->byte);
    while (*link && *link != presence)
        link = &(*link)->next;
    if (!*link)
        return;
    *link = presence->next;
    if (!we_have_any(presence->byte, 1))
        fl_range_lock(own.directory, F_UNLCK, presence->byte, 1);
}

bool fl_presence_is_taken(const char *path, ino_t inode)
{
    int directory = open_directory();
    bool taken = directory >= 0 &&
                 fl_range_conflict(directory, F_WRLCK, byte_for(path, inode), 1).l_type != F_UNLCK;
    fl_close(&directory);
    return taken;
}
