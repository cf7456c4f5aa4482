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
    struct fl_kept directory;
    struct fl_presence *chains[CHAINS]; /* by range */
} own = {.directory.fd = -1};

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

static int refuse_twin(void)
{
    return fl_fail(ESTALE, "the lock's segment was deleted while in use; "
                           "it will work again once its old users have left");
}

static int check_unused(int fd, off_t start, off_t length)
{
    if (length == 0)
        return 0;
    if (fd == own.directory.fd && we_have_any(start, length))
        return ESTALE;
    short type = fl_range_conflict(fd, F_WRLCK, start, length).l_type;
    if (type == FL_UNKNOWN_LOCK)
        return fl_fail_errno("cannot ask who else uses the lock");
    return type == F_UNLCK ? 0 : ESTALE;
}

/* Whether any byte of the range but this one is locked. Each question walks the locks of every
 * handle on the machine, and one is often enough. */
static int check_no_twin(int fd, off_t byte)
{
    off_t start = byte - byte % RANGE_SIZE;
    int error = check_unused(fd, start, RANGE_SIZE);
    if (error != ESTALE)
        return error;
    error = check_unused(fd, start, byte - start);
    if (!error)
        error = check_unused(fd, byte + 1, RANGE_SIZE - (byte - start) - 1);
    return error == ESTALE ? refuse_twin() : error;
}

static int open_directory(void)
{
    return fl_above_stdio(open(FL_DIRECTORY "/.", O_RDONLY | O_DIRECTORY | FL_OPEN_FLAGS));
}

int fl_presence_descriptor(void)
{
    if (own.users == 0 || fl_kept_is_ours(&own.directory))
        return own.directory.fd;
    own.directory = (struct fl_kept){.fd = open_directory()};
    if (own.directory.fd < 0)
        return -1;
    fl_kept_stamp(&own.directory, false);
    for (size_t chain = 0; chain < CHAINS; chain++) {
        for (const struct fl_presence *each = own.chains[chain]; each; each = each->next)
            fl_range_lock(own.directory.fd, F_RDLCK, each->byte, 1);
    }
    return own.directory.fd;
}

int fl_presence_prepare(void)
{
    own.users++;
    if (fl_presence_descriptor() >= 0)
        return 0;
    own.users--;
    return fl_fail_errno("cannot open " FL_DIRECTORY);
}

void fl_presence_finish(void)
{
    if (--own.users == 0)
        fl_kept_close(&own.directory);
}

void fl_presence_disown(void)
{
    fl_kept_disown(&own.directory);
    if (own.users)
        memset(own.chains, 0, sizeof own.chains);
    own.users = 0;
}

int fl_presence_check_vacant(const char *path)
{
    int error = check_unused(fl_presence_descriptor(), range_start(path), RANGE_SIZE);
    return error == ESTALE ? refuse_twin() : error;
}

/* Where /dev/zero cannot be had, there is only the directory. */
static int enter_on_zero(struct fl_presence *presence, bool is_guest)
{
    /* Several mounts of /dev/shm can share one /dev/zero. */
    dev_t device = own.directory.file.device;
    off_t byte = presence->byte ^ (off_t)(fl_hash(&device, sizeof device) >> 25) * RANGE_SIZE;
    struct fl_kept *zero = &presence->zero;
    zero->fd = open("/dev/zero", O_RDONLY | FL_OPEN_FLAGS);
    if (zero->fd < 0)
        return errno == EMFILE || errno == ENFILE ? fl_fail_errno("cannot open /dev/zero") : 0;
    if (is_guest && fl_kept_anchor(zero))
        fl_range_lock(zero->fd, F_RDLCK, byte, 1);
    /* Another program may have locked the whole of it, which we never do. */
    int error = check_no_twin(zero->fd, byte);
    if (error == ESTALE && fl_range_conflict(zero->fd, F_WRLCK, 0, 1).l_len == 0)
        error = 0;
    fl_close(&zero->fd);
    return error;
}

int fl_presence_enter(struct fl_presence *presence, const struct fl_segment *segment, bool is_guest)
{
    int directory = fl_presence_descriptor();
    off_t byte = presence->byte = byte_for(segment->path, segment->inode);
    if (!fl_range_lock(directory, F_RDLCK, byte, 1))
        return fl_fail_errno("cannot lock a byte of " FL_DIRECTORY);
    int error = check_no_twin(directory, byte);
    presence->next = *chain_of(byte);
    *chain_of(byte) = presence;
    if (!error)
        error = enter_on_zero(presence, is_guest);
    if (error)
        fl_presence_leave(presence);
    return error;
}

void fl_presence_leave(struct fl_presence *presence)
{
    struct fl_presence **link = chain_of(presence->byte);
    while (*link && *link != presence)
        link = &(*link)->next;
    if (!*link)
        return;
    *link = presence->next;
    fl_kept_drop_anchor(&presence->zero);
    if (!we_have_any(presence->byte, 1))
        fl_range_lock(fl_presence_descriptor(), F_UNLCK, presence->byte, 1);
}

bool fl_presence_is_taken(const char *path, ino_t inode)
{
    int directory = open_directory();
    bool taken = directory >= 0 &&
                 fl_range_conflict(directory, F_WRLCK, byte_for(path, inode), 1).l_type != F_UNLCK;
    fl_close(&directory);
    return taken;
}
