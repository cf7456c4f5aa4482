#include "daemon/serve/seat.h"

#include <err.h>
#include <errno.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sysexits.h>
#include <unistd.h>

#include "proto/dial.h"
#include "proto/memory/memory.h"
#include "proto/text/arguments.h"
#include "shm/os/clock.h"
#include "shm/os/descriptor.h"
#include "shm/os/failure.h"

#define TIME_TO_GIVE_WAY (10 * FL_SECOND)

enum {
    /* Bytes of the lock file, on which a daemon has a read lock. */
    GIVES_WAY,
    WANTS_SEAT,

    ACCEPTS_AT_ONCE = 64,
    /* Connections may not take the last few: segments and /proc need them. */
    SPARE_DESCRIPTORS = 8,
    ROUNDS_TO_MAKE_ROOM = 4, /* a peer that we hang up on is gone in three */
};

static int already_served(const struct fl_namespace *space)
{
    return fl_fail(EBUSY, "another fairlockd is already running for namespace %s", space->name);
}

/* With fs.protected_regular, O_CREAT is refused on another user's file, even to root. */
static int open_lock_file(const struct fl_namespace *space, const char *path)
{
    const int flags = O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK;
    for (;;) {
        int fd = open(path, flags);
        if (fd >= 0 || errno != ENOENT)
            return fd;
        /* Whoever may start the next daemon must be able to open it, should we be killed. */
        mode_t umask_before = umask(0);
        fd = open(path, flags | O_CREAT | O_EXCL, space->is_private ? 0600 : 0644);
        umask(umask_before);
        if (fd >= 0 && space->is_private && fchown(fd, space->owner, (gid_t)-1) != 0)
            warn("cannot give %s to user %u", path, space->owner);
        if (fd >= 0 || errno != EEXIST)
            return fd;
    }
}

static bool is_marked(int lock_file, off_t byte)
{
    return fl_range_conflict(lock_file, F_WRLCK, byte, 1).l_type == F_RDLCK;
}

static bool lock_or_displace(const struct seat *seat, int fd)
{
    fl_range_lock(fd, F_RDLCK, seat->gives_way ? GIVES_WAY : WANTS_SEAT, 1);
    for (uint64_t deadline = fl_deadline_after(TIME_TO_GIVE_WAY);; fl_nap(10 * FL_MILLISECOND)) {
        bool will_be_free = !seat->gives_way && is_marked(fd, GIVES_WAY);
        if (flock(fd, LOCK_EX | LOCK_NB) == 0)
            return true;
        if (!will_be_free || fl_local_now() > deadline)
            return false;
    }
}

static int take_lock_file(struct seat *seat)
{
    const struct fl_namespace *space = seat->space;
    char path[FL_PATH_SIZE];
    fl_daemon_path(space, seat->number, "lock", path);
    for (;;) {
        struct stat file;
        int fd = fl_above_stdio(open_lock_file(space, path));
        if (fd < 0)
            return fl_fail_errno("cannot open %s", path);
        int error = 0;
        if (fstat(fd, &file) != 0 || !fl_namespace_admits(space, file.st_uid))
            error = fl_fail(EACCES, "%s belongs to another user", path);
        else if (!lock_or_displace(seat, fd))
            error = already_served(space);
        /* A daemon that was just leaving has unlinked the file that we locked: go again. */
        if (!error && fl_path_leads_to(path, file.st_ino)) {
            seat->lock_file = fd;
            return 0;
        }
        close(fd);
        if (error)
            return error;
    }
}

static bool has_spare_descriptors(int newest)
{
    struct rlimit files;
    return getrlimit(RLIMIT_NOFILE, &files) != 0 ||
           (rlim_t)newest + SPARE_DESCRIPTORS < files.rlim_cur;
}

/* Peers wait in the queue meanwhile: hanging up would lose what they have already sent. */
static bool has_room_again(struct seat *seat)
{
    int lowest_free = dup(seat->socket);
    bool has_room = lowest_free >= 0 && has_spare_descriptors(lowest_free);
    fl_close(&lowest_free);
    seat->crowded_rounds = has_room ? 0 : seat->crowded_rounds + 1;
    if (seat->crowded_rounds > ROUNDS_TO_MAKE_ROOM)
        event_del(seat->accepting);
    return has_room;
}

static void on_acceptable(evutil_socket_t socket, short what, void *context)
{
    (void)what;
    struct seat *seat = context;
    if (seat->crowded_rounds && !has_room_again(seat))
        return;
    for (int i = 0; i < ACCEPTS_AT_ONCE && !seat->crowded_rounds; i++) {
        int fd = accept4(socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0) {
            /* The socket stays readable, so we would spin. The next tick resumes. */
            if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
                event_del(seat->accepting);
            return;
        }
        seat->crowded_rounds = !has_spare_descriptors(fd + 1);
        seat->on_peer(seat->context, fd);
    }
}

static int bind_socket(struct seat *seat)
{
    const struct fl_namespace *space = seat->space;
    struct sockaddr_un address = fl_daemon_address(space, seat->number);
    struct stat file;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return fl_fail_errno("cannot make a socket");
    /* Anybody may connect in a shared namespace: what a peer sees depends on its credentials. */
    mode_t umask_before = umask(space->is_private ? 0177 : 0111);
    bool bound = bind(fd, (struct sockaddr *)&address, sizeof address) == 0;
    umask(umask_before);
    if (!bound || listen(fd, SOMAXCONN) != 0 || lstat(address.sun_path, &file) != 0 ||
        (space->is_private && lchown(address.sun_path, space->owner, (gid_t)-1) != 0)) {
        int error = fl_fail_errno("cannot listen on %s", address.sun_path);
        close(fd);
        return error;
    }
    if (seat->accepting)
        event_free(seat->accepting);
    fl_close(&seat->socket);
    seat->socket = fd;
    seat->socket_inode = file.st_ino;
    seat->accepting = must(event_new(seat->events, fd, EV_READ | EV_PERSIST, on_acceptable, seat));
    seat_resume(seat);
    return 0;
}

/* The lock file alone would not do: it can be deleted under a running daemon, and it guards only
 * its own seat. */
static int check_no_rival(const struct seat *seat)
{
    const struct fl_namespace *space = seat->space;
    for (unsigned number = 1; number <= fl_seat_count(space); number++) {
        if ((number != seat->number || seat->socket < 0) && fl_seat_answers(space, number))
            return already_served(space);
    }
    return 0;
}

static int clear_stale_socket(const struct seat *seat)
{
    struct sockaddr_un address = fl_daemon_address(seat->space, seat->number);
    if (unlink(address.sun_path) != 0 && errno != ENOENT)
        return fl_fail_errno("cannot remove the stale %s", address.sun_path);
    return 0;
}

static void drop_lock_file(struct seat *seat)
{
    char path[FL_PATH_SIZE];
    struct stat file;
    fl_daemon_path(seat->space, seat->number, "lock", path);
    if (seat->lock_file >= 0 && fstat(seat->lock_file, &file) == 0 &&
        fl_path_leads_to(path, file.st_ino))
        unlink(path);
    fl_close(&seat->lock_file);
}

static int try_to_take(struct seat *seat)
{
    int error = take_lock_file(seat);
    if (!error)
        error = check_no_rival(seat);
    if (!error)
        error = clear_stale_socket(seat);
    if (!error)
        error = bind_socket(seat);
    /* Of two that start at once in different seats, at least one sees the other now. */
    if (!error)
        error = check_no_rival(seat);
    if (error)
        seat_leave(seat);
    return error;
}

int seat_take(struct seat *seat)
{
    int error = EACCES;
    seat->lock_file = seat->socket = -1;
    for (unsigned number = 1;
         number <= fl_seat_count(seat->space) && (error == EACCES || error == EPERM); number++) {
        seat->number = number;
        error = try_to_take(seat);
    }
    if (error)
        warnx("%s", fl_failure());
    return error ? exit_status_for(error) : 0;
}

void seat_resume(struct seat *seat)
{
    event_add(seat->accepting, NULL);
}

bool seat_has_queue(const struct seat *seat)
{
    return poll(&(struct pollfd){.fd = seat->socket, .events = POLLIN}, 1, 0) == 1;
}

void seat_restore(struct seat *seat)
{
    struct sockaddr_un address = fl_daemon_address(seat->space, seat->number);
    struct stat file;
    if (lstat(address.sun_path, &file) != 0 && bind_socket(seat) == 0)
        warnx("the socket was deleted, and has been made again");
    /* Or the user's own daemon could not ask us to leave. */
    int earlier = seat->lock_file;
    if (seat->gives_way && fstat(earlier, &file) == 0 && file.st_nlink == 0 &&
        take_lock_file(seat) == 0)
        close(earlier);
}

bool seat_is_wanted(const struct seat *seat)
{
    return seat->gives_way && is_marked(seat->lock_file, WANTS_SEAT);
}

void seat_stop_listening(struct seat *seat)
{
    struct sockaddr_un address = fl_daemon_address(seat->space, seat->number);
    if (seat->socket >= 0) {
        if (fl_path_leads_to(address.sun_path, seat->socket_inode))
            unlink(address.sun_path);
        event_free(seat->accepting);
    }
    fl_close(&seat->socket);
}

void seat_leave(struct seat *seat)
{
    seat_stop_listening(seat);
    drop_lock_file(seat);
}
