#include "daemon/serve/endpoint.h"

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
    WANTS_ENDPOINT,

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

static bool lock_or_displace(const struct endpoint *endpoint, int fd)
{
    fl_range_lock(fd, F_RDLCK, endpoint->gives_way ? GIVES_WAY : WANTS_ENDPOINT, 1);
    for (uint64_t deadline = fl_deadline_after(TIME_TO_GIVE_WAY);; fl_nap(10 * FL_MILLISECOND)) {
        bool will_be_free = !endpoint->gives_way && is_marked(fd, GIVES_WAY);
        if (flock(fd, LOCK_EX | LOCK_NB) == 0)
            return true;
        if (!will_be_free || fl_local_now() > deadline)
            return false;
    }
}

static int take_lock_file(struct endpoint *endpoint)
{
    const struct fl_namespace *space = endpoint->space;
    char path[FL_PATH_SIZE];
    fl_daemon_path(space, endpoint->number, "lock", path);
    for (;;) {
        struct stat file;
        int fd = fl_above_stdio(open_lock_file(space, path));
        if (fd < 0)
            return fl_fail_errno("cannot open %s", path);
        int error = 0;
        if (fstat(fd, &file) != 0 || !fl_namespace_admits(space, file.st_uid))
            error = fl_fail(EACCES, "%s belongs to another user", path);
        else if (!lock_or_displace(endpoint, fd))
            error = already_served(space);
        /* A daemon that was just leaving has unlinked the file that we locked: go again. */
        if (!error && fl_path_leads_to(path, file.st_ino)) {
            endpoint->lock_file = fd;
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
static bool has_room_again(struct endpoint *endpoint)
{
    int lowest_free = dup(endpoint->socket);
    bool has_room = lowest_free >= 0 && has_spare_descriptors(lowest_free);
    fl_close(&lowest_free);
    endpoint->crowded_rounds = has_room ? 0 : endpoint->crowded_rounds + 1;
    if (endpoint->crowded_rounds > ROUNDS_TO_MAKE_ROOM)
        event_del(endpoint->accepting);
    return has_room;
}

static void on_acceptable(evutil_socket_t socket, short what, void *context)
{
    (void)what;
    struct endpoint *endpoint = context;
    if (endpoint->crowded_rounds && !has_room_again(endpoint))
        return;
    for (int i = 0; i < ACCEPTS_AT_ONCE && !endpoint->crowded_rounds; i++) {
        int fd = accept4(socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0) {
            /* The socket stays readable, so we would spin. The next tick resumes. */
            if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
                event_del(endpoint->accepting);
            return;
        }
        endpoint->crowded_rounds = !has_spare_descriptors(fd + 1);
        endpoint->on_peer(endpoint->context, fd);
    }
}

static int bind_socket(struct endpoint *endpoint)
{
    const struct fl_namespace *space = endpoint->space;
    struct sockaddr_un address = fl_daemon_address(space, endpoint->number);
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
    if (endpoint->accepting)
        event_free(endpoint->accepting);
    fl_close(&endpoint->socket);
    endpoint->socket = fd;
    endpoint->socket_inode = file.st_ino;
    endpoint->accepting =
        must(event_new(endpoint->events, fd, EV_READ | EV_PERSIST, on_acceptable, endpoint));
    endpoint_resume(endpoint);
    return 0;
}

/* The lock file alone would not do: it can be deleted under a running daemon, and it guards only
 * its own endpoint. */
static int check_no_rival(const struct endpoint *endpoint)
{
    const struct fl_namespace *space = endpoint->space;
    for (unsigned number = 1; number <= fl_endpoint_count(space); number++) {
        if ((number != endpoint->number || endpoint->socket < 0) &&
            fl_endpoint_answers(space, number))
            return already_served(space);
    }
    return 0;
}

static int clear_stale_socket(const struct endpoint *endpoint)
{
    struct sockaddr_un address = fl_daemon_address(endpoint->space, endpoint->number);
    if (unlink(address.sun_path) != 0 && errno != ENOENT)
        return fl_fail_errno("cannot remove the stale %s", address.sun_path);
    return 0;
}

static void drop_lock_file(struct endpoint *endpoint)
{
    char path[FL_PATH_SIZE];
    struct stat file;
    fl_daemon_path(endpoint->space, endpoint->number, "lock", path);
    if (endpoint->lock_file >= 0 && fstat(endpoint->lock_file, &file) == 0 &&
        fl_path_leads_to(path, file.st_ino))
        unlink(path);
    fl_close(&endpoint->lock_file);
}

static int try_to_take(struct endpoint *endpoint)
{
    int error = take_lock_file(endpoint);
    if (!error)
        error = check_no_rival(endpoint);
    if (!error)
        error = clear_stale_socket(endpoint);
    if (!error)
        error = bind_socket(endpoint);
    /* Of two that start at once in different endpoints, at least one sees the other now. */
    if (!error)
        error = check_no_rival(endpoint);
    if (error)
        endpoint_leave(endpoint);
    return error;
}

int endpoint_take(struct endpoint *endpoint)
{
    int error = EACCES;
    endpoint->lock_file = endpoint->socket = -1;
    for (unsigned number = 1;
         number <= fl_endpoint_count(endpoint->space) && (error == EACCES || error == EPERM);
         number++) {
        endpoint->number = number;
        error = try_to_take(endpoint);
    }
    if (error)
        warnx("%s", fl_failure());
    return error ? exit_status_for(error) : 0;
}

void endpoint_resume(struct endpoint *endpoint)
{
    event_add(endpoint->accepting, NULL);
}

bool endpoint_has_queue(const struct endpoint *endpoint)
{
    return poll(&(struct pollfd){.fd = endpoint->socket, .events = POLLIN}, 1, 0) == 1;
}

void endpoint_restore(struct endpoint *endpoint)
{
    struct sockaddr_un address = fl_daemon_address(endpoint->space, endpoint->number);
    struct stat file;
    if (lstat(address.sun_path, &file) != 0 && bind_socket(endpoint) == 0)
        warnx("the socket was deleted, and has been made again");
    /* Or the user's own daemon could not ask us to leave. */
    int earlier = endpoint->lock_file;
    if (endpoint->gives_way && fstat(earlier, &file) == 0 && file.st_nlink == 0 &&
        take_lock_file(endpoint) == 0)
        close(earlier);
}

bool endpoint_is_wanted(const struct endpoint *endpoint)
{
    return endpoint->gives_way && is_marked(endpoint->lock_file, WANTS_ENDPOINT);
}

void endpoint_stop_listening(struct endpoint *endpoint)
{
    struct sockaddr_un address = fl_daemon_address(endpoint->space, endpoint->number);
    if (endpoint->socket >= 0) {
        if (fl_path_leads_to(address.sun_path, endpoint->socket_inode))
            unlink(address.sun_path);
        event_free(endpoint->accepting);
    }
    fl_close(&endpoint->socket);
}

void endpoint_leave(struct endpoint *endpoint)
{
    endpoint_stop_listening(endpoint);
    drop_lock_file(endpoint);
}
