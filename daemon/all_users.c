#include "daemon/all_users.h"

#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <grp.h>
#include <poll.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <sysexits.h>
#include <unistd.h>

#include "proto/dial.h"
#include "proto/memory/memory.h"
#include "proto/spool/spool.h"
#include "shm/os/clock.h"
#include "shm/os/descriptor.h"

#define TIME_BETWEEN_STARTS FL_SECOND
#define TIME_TO_STOP (10 * FL_SECOND)

enum {
    TICK_MS = 100
};

struct user {
    uid_t uid;
    pid_t daemon; /* or 0 */
    bool is_wanted;
    uint64_t active_ns; /* when one of their files last changed */
    uint64_t next_start_ns;
};

struct supervisor {
    uint64_t idle_ns;
    int sign, changes, signals;
    struct user *users;
    size_t count, capacity;
};

static struct fl_namespace namespace_of(uid_t uid)
{
    struct fl_namespace space = {.is_private = true, .owner = uid};
    snprintf(space.name, sizeof space.name, "u%u", uid);
    return space;
}

/* Anybody can make a file of any name there, so only its owner's word counts. */
static bool tells_of_work(const char *name, uid_t uid)
{
    struct fl_namespace space = namespace_of(uid);
    char path[FL_PATH_SIZE];
    struct stat file;
    bool may = fl_path_of_file(&space, name, path) ||
               strcmp(path, daemons_spool_path(&space, uid).text) == 0;
    return may && lstat(path, &file) == 0 && file.st_uid == uid && file.st_size > 0;
}

static void note_change(struct supervisor *all, const char *name)
{
    if (strncmp(name, "fairlock.u", 10) != 0 && strncmp(name, "fairlock-u", 10) != 0)
        return;
    uid_t uid = (uid_t)strtoul(name + 10, NULL, 10);
    if (!tells_of_work(name, uid))
        return;
    size_t i = 0;
    while (i < all->count && all->users[i].uid != uid)
        i++;
    /* One person may own 65,536 IDs for containers, and those have no account. */
    if (i == all->count && !getpwuid(uid))
        return;
    if (i == all->count) {
        all->users = grow(all->users, &all->capacity, ++all->count, sizeof *all->users);
        all->users[i] = (struct user){.uid = uid};
    }
    all->users[i].active_ns = fl_local_now();
    all->users[i].is_wanted |= !all->users[i].daemon;
}

static void scan(struct supervisor *all)
{
    DIR *directory = opendir(FL_DIRECTORY);
    if (!directory)
        return;
    for (const struct dirent *entry; (entry = readdir(directory));)
        note_change(all, entry->d_name);
    closedir(directory);
}

static void read_changes(struct supervisor *all)
{
    static _Alignas(struct inotify_event) char bytes[1 << 20];
    ssize_t size = read(all->changes, bytes, sizeof bytes);
    const char *last = "";
    for (const char *next = bytes; next - bytes < size;) {
        const struct inotify_event *event = (const void *)next;
        if (event->mask & IN_Q_OVERFLOW)
            scan(all);
        if (event->len && strcmp(event->name, last) != 0)
            note_change(all, last = event->name);
        next += sizeof *event + event->len;
    }
}

/* Without exec, the kernel keeps the user from tracing us, and so from our output's descriptor. */
static void become(const struct supervisor *all, const struct passwd *user, pid_t parent)
{
    close(all->sign);
    close(all->changes);
    close(all->signals);
    free(all->users);
    unsetenv("XDG_STATE_HOME");
    unsetenv("FAIRLOCK_NAMESPACE");
    if (setenv("HOME", user->pw_dir, true) != 0 || setsid() < 0 || chdir("/") != 0 ||
        initgroups(user->pw_name, user->pw_gid) != 0 || setgid(user->pw_gid) != 0 ||
        setuid(user->pw_uid) != 0)
        err(EX_NOINPUT, "cannot become user %u", user->pw_uid);
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    if (getppid() != parent)
        raise(SIGTERM);
}

/* True in the child. */
static bool start_daemon(struct supervisor *all, struct user *user)
{
    struct fl_namespace space = namespace_of(user->uid);
    user->next_start_ns = fl_deadline_after(TIME_BETWEEN_STARTS);
    user->is_wanted = false;
    const struct passwd *account = fl_endpoint_answers(&space, 1) ? NULL : getpwuid(user->uid);
    if (!account)
        return false;
    make_system_folder(&space, account->pw_gid);
    pid_t parent = getpid();
    pid_t child = fork();
    if (child == 0) {
        become(all, account, parent);
        return true;
    }
    user->is_wanted = child < 0;
    user->daemon = child < 0 ? 0 : child;
    return false;
}

static void collect_daemons(struct supervisor *all)
{
    for (struct user *user = all->users; user < all->users + all->count; user++) {
        int status;
        if (!user->daemon || waitpid(user->daemon, &status, WNOHANG) <= 0)
            continue;
        user->daemon = 0;
        /* A job may have come just as it was leaving. */
        user->is_wanted =
            WIFSIGNALED(status) || fl_local_now() - user->active_ns < all->idle_ns / 2;
        /* It may be making way for the user's own. */
        user->next_start_ns = fl_deadline_after(TIME_BETWEEN_STARTS);
    }
}

/* True if we are told to stop. */
static bool await_news(struct supervisor *all, int patience_ms)
{
    struct pollfd inputs[] = {{all->signals, POLLIN, 0}, {all->changes, POLLIN, 0}};
    struct signalfd_siginfo received;
    bool must_stop = false;
    poll(inputs, 2, patience_ms);
    while (read(all->signals, &received, sizeof received) > 0)
        must_stop |= received.ssi_signo != SIGCHLD;
    read_changes(all);
    collect_daemons(all);
    return must_stop;
}

static void stop_daemons(struct supervisor *all)
{
    uint64_t deadline = fl_deadline_after(TIME_TO_STOP);
    for (bool any = true; any; await_news(all, any ? TICK_MS : 0)) {
        any = false;
        for (const struct user *user = all->users; user < all->users + all->count; user++) {
            any |= user->daemon &&
                   kill(user->daemon, fl_local_now() < deadline ? SIGTERM : SIGKILL) == 0;
        }
    }
}

/* The sign tells commands that a spool will be noticed, and keeps out a second supervisor. */
static int put_up_sign(void)
{
    struct stat file;
    char aside[sizeof ALL_USERS_SIGN + 24];
    snprintf(aside, sizeof aside, ALL_USERS_SIGN "-%jx", (uintmax_t)fl_local_now());
    /* A stranger's may be a folder with files in it. */
    if (lstat(ALL_USERS_SIGN, &file) == 0 && (file.st_uid != 0 || !S_ISREG(file.st_mode)) &&
        rename(ALL_USERS_SIGN, aside) == 0)
        (void)remove(aside);
    int sign = open(ALL_USERS_SIGN, O_RDONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK, 0600);
    if (sign < 0 || fstat(sign, &file) != 0 || file.st_uid != 0)
        errx(EX_NOINPUT, "cannot make " ALL_USERS_SIGN);
    if (flock(sign, LOCK_EX | LOCK_NB) != 0)
        errx(EX_TEMPFAIL, "another fairlockd --all-users is already running");
    return sign;
}

/* As sd_notify(3) does, so that no job starts before we can notice it. */
static void tell_service_manager(void)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = path ? strlen(path) : 0;
    if (length == 0 || length > sizeof address.sun_path)
        return;
    for (size_t i = *path == '@'; i < length; i++)
        address.sun_path[i] = path[i];
    int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
    sendto(fd, "READY=1", strlen("READY=1"), 0, (struct sockaddr *)&address,
           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length));
    fl_close(&fd);
}

static struct supervisor set_up(uint64_t idle_ns)
{
    if (geteuid() != 0)
        errx(EX_NOINPUT, "only root may run --all-users");
    sigset_t signals;
    sigemptyset(&signals);
    for (const int *each = (int[]){SIGTERM, SIGINT, SIGHUP, SIGCHLD, 0}; *each; each++)
        sigaddset(&signals, *each);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    signal(SIGCHLD, SIG_DFL);
    signal(SIGPIPE, SIG_IGN);
    struct supervisor all = {.idle_ns = idle_ns,
                             .sign = put_up_sign(),
                             .changes = inotify_init1(IN_NONBLOCK),
                             .signals = signalfd(-1, &signals, SFD_NONBLOCK)};
    /* Whoever joins a lock, in any release, then reserves memory in it, which is IN_MODIFY. */
    if (all.signals < 0 || inotify_add_watch(all.changes, FL_DIRECTORY, IN_MODIFY) < 0)
        err(EX_OSERR, "cannot watch " FL_DIRECTORY);
    return all;
}

int serve_all_users(uint64_t idle_ns)
{
    struct supervisor all = set_up(idle_ns);
    scan(&all);
    warnx("starting a daemon for each user who takes a lock");
    tell_service_manager();
    for (bool must_stop = false;;) {
        bool is_any_wanted = false;
        for (struct user *user = all.users; user < all.users + all.count; user++) {
            /* At a shutdown too, or the last jobs would go with /dev/shm. */
            if (user->is_wanted && (must_stop || fl_local_now() >= user->next_start_ns) &&
                start_daemon(&all, user))
                return IN_CHILD;
            is_any_wanted |= user->is_wanted;
        }
        if (must_stop)
            break;
        /* A busy /dev/shm then costs us ten wake-ups a second. */
        poll(&(struct pollfd){all.signals, POLLIN, 0}, 1, TICK_MS);
        must_stop = await_news(&all, is_any_wanted ? 0 : -1);
    }
    unlink(ALL_USERS_SIGN);
    stop_daemons(&all);
    free(all.users);
    return 0;
}
