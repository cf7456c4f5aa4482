#include "daemon/listener.h"

#include <err.h>
#include <errno.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sysexits.h>
#include <unistd.h>

#include "daemon/connection.h"
#include "proto/arguments.h"
#include "proto/dial.h"
#include "proto/memory.h"
#include "shm/descriptor.h"
#include "shm/failure.h"

enum {
    ACCEPTS_AT_ONCE = 64,
    /* Connections may not take the last few: segments and /proc need them. */
    SPARE_DESCRIPTORS = 8,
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

static int take_lock_file(struct listener *listener)
{
    const struct fl_namespace *space = &listener->daemon->space;
    char path[FL_PATH_SIZE];
    fl_daemon_path(space, listener->seat, "lock", path);
    for (;;) {
        struct stat file;
        int fd = fl_above_stdio(open_lock_file(space, path));
        if (fd < 0)
            return fl_fail_errno("cannot open %s", path);
        int error = 0;
        if (fstat(fd, &file) != 0 || !fl_namespace_admits(space, file.st_uid))
            error = fl_fail(EACCES, "%s belongs to another user", path);
        else if (flock(fd, LOCK_EX | LOCK_NB) != 0)
            error = already_served(space);
        /* A daemon that was just leaving has unlinked the file that we locked: go again. */
        if (!error && fl_path_leads_to(path, file.st_ino)) {
            listener->lock_file = fd;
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

static void on_acceptable(evutil_socket_t socket, short what, void *context)
{
    (void)what;
    struct listener *listener = context;
    for (int i = 0; i < ACCEPTS_AT_ONCE; i++) {
        int fd = accept4(socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0) {
            /* The socket stays readable, so we would spin. The next tick resumes. */
            if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
                event_del(listener->accepting);
            return;
        }
        if (has_spare_descriptors(fd))
            connection_open(listener->daemon, fd);
        else
            close(fd);
    }
}

static int bind_socket(struct listener *listener)
{
    const struct fl_namespace *space = &listener->daemon->space;
    struct sockaddr_un address = fl_daemon_address(space, listener->seat);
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
    if (listener->accepting)
        event_free(listener->accepting);
    fl_close(&listener->socket);
    listener->socket = fd;
    listener->socket_inode = file.st_ino;
    listener->accepting = must(
        event_new(listener->daemon->events, fd, EV_READ | EV_PERSIST, on_acceptable, listener));
    listener_resume(listener);
    return 0;
}

/* The lock file alone would not do: it can be deleted under a running daemon, and it guards only
 * its own seat. */
static int check_no_rival(const struct listener *listener)
{
    const struct fl_namespace *space = &listener->daemon->space;
    for (unsigned seat = 1; seat <= fl_seat_count(space); seat++) {
        if ((seat != listener->seat || listener->socket < 0) && fl_seat_answers(space, seat))
            return already_served(space);
    }
    return 0;
}

static int clear_stale_socket(const struct listener *listener)
{
    struct sockaddr_un address = fl_daemon_address(&listener->daemon->space, listener->seat);
    if (unlink(address.sun_path) != 0 && errno != ENOENT)
        return fl_fail_errno("cannot remove the stale %s", address.sun_path);
    return 0;
}

static void drop_lock_file(struct listener *listener)
{
    char path[FL_PATH_SIZE];
    struct stat file;
    fl_daemon_path(&listener->daemon->space, listener->seat, "lock", path);
    if (listener->lock_file >= 0 && fstat(listener->lock_file, &file) == 0 &&
        fl_path_leads_to(path, file.st_ino))
        unlink(path);
    fl_close(&listener->lock_file);
}

static int take_seat(struct listener *listener)
{
    int error = take_lock_file(listener);
    if (!error)
        error = check_no_rival(listener);
    if (!error)
        error = clear_stale_socket(listener);
    if (!error)
        error = bind_socket(listener);
    /* Of two that start at once in different seats, at least one sees the other now. */
    if (!error)
        error = check_no_rival(listener);
    if (error)
        listener_close(listener);
    return error;
}

int listener_open(struct listener *listener, struct daemon *daemon)
{
    int error = EACCES;
    for (unsigned seat = 1;
         seat <= fl_seat_count(&daemon->space) && (error == EACCES || error == EPERM); seat++) {
        *listener =
            (struct listener){.daemon = daemon, .seat = seat, .lock_file = -1, .socket = -1};
        error = take_seat(listener);
    }
    if (error)
        warnx("%s", fl_failure());
    return error ? exit_status_for(error) : 0;
}

void listener_resume(struct listener *listener)
{
    event_add(listener->accepting, NULL);
}

void listener_restore(struct listener *listener)
{
    struct sockaddr_un address = fl_daemon_address(&listener->daemon->space, listener->seat);
    struct stat file;
    if (lstat(address.sun_path, &file) != 0 && bind_socket(listener) == 0)
        warnx("the socket was deleted, and has been made again");
}

void listener_close(struct listener *listener)
{
    struct sockaddr_un address = fl_daemon_address(&listener->daemon->space, listener->seat);
    if (listener->socket >= 0) {
        if (fl_path_leads_to(address.sun_path, listener->socket_inode))
            unlink(address.sun_path);
        event_free(listener->accepting);
    }
    fl_close(&listener->socket);
    drop_lock_file(listener);
}
