#include "client/etcd/backstop.h"

#include <errno.h>
#include <glob.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "shm/os/ancestry.h"

static bool is_named(uint32_t pid, const char *name)
{
    struct fl_process process;
    return fl_process_read(pid, &process) && strcmp(process.name, name) == 0;
}

static void kill_tree(uint32_t pid, void *unused)
{
    /* First, so that it neither starts another child nor sees one end. */
    kill((pid_t)pid, SIGSTOP);
    fl_process_each_child(pid, kill_tree, unused);
    kill((pid_t)pid, SIGKILL);
}

static void kill_those_on_the_lifeline(pid_t wrapper)
{
    char ours[64] = "";
    glob_t links;
    if (readlink(FL_PROC_SELF "/fd/5", ours, sizeof ours - 1) < 0 ||
        glob("/proc/[0-9]*/fd/*", GLOB_NOSORT, NULL, &links) != 0)
        return;
    for (size_t i = 0; i < links.gl_pathc; i++) {
        char theirs[sizeof ours] = "";
        pid_t pid = (pid_t)strtol(links.gl_pathv[i] + strlen("/proc/"), NULL, 10);
        if (readlink(links.gl_pathv[i], theirs, sizeof theirs - 1) > 0 &&
            strcmp(ours, theirs) == 0 && pid != getpid() && pid != wrapper &&
            !is_named((uint32_t)pid, FL_KEEPER_NAME) && !is_named((uint32_t)pid, FL_WITNESS_NAME))
            kill_tree((uint32_t)pid, NULL);
    }
    globfree(&links);
}

static bool has_news(int fd, short events)
{
    return poll(&(struct pollfd){.fd = fd, .events = events}, 1, 0) > 0;
}

static bool command_lives(const struct backstop *backstop)
{
    pid_t pid = backstop->lease->command;
    if (backstop->lacks_pidfds)
        return (kill(pid, 0) == 0 || errno == EPERM) && fl_process_state((uint32_t)pid) != 'Z';
    return backstop->knows_command && backstop->command >= 0 &&
           !has_news(backstop->command, POLLIN);
}

void backstop_look(struct backstop *backstop)
{
    pid_t command = backstop->lease->command;
    if (command > 0 && !backstop->knows_command) {
        backstop->command = (int)syscall(SYS_pidfd_open, command, 0);
        backstop->lacks_pidfds = backstop->command < 0 && errno != ESRCH;
        backstop->knows_command = true;
    }
}

bool backstop_job_remains(const struct backstop *backstop)
{
    return !has_news(AGENT_LIFELINE, 0) || command_lives(backstop);
}

void backstop_kill_job(const struct backstop *backstop)
{
    static_assert(AGENT_LIFELINE == 5, "named above");
    const struct lease *lease = backstop->lease;
    if (fl_proc_is_ours()) {
        if (!backstop->is_alone && is_named((uint32_t)lease->keeper, FL_KEEPER_NAME))
            fl_process_each_child((uint32_t)lease->keeper, kill_tree, NULL);
        if (command_lives(backstop))
            kill_tree((uint32_t)lease->command, NULL);
        kill_those_on_the_lifeline((pid_t)lease->ending.pid);
    }
    for (int i = 0; backstop->is_alone && i < TRIPWIRES; i++)
        shutdown(AGENT_TRIPWIRE + i, SHUT_RDWR);
}

void backstop_stand_down(const struct backstop *backstop)
{
    /* That drops the near ends, which nobody else has by now. */
    for (int i = 0; backstop->is_alone && i < TRIPWIRES; i++)
        recv(AGENT_TRIPWIRE + i, &(char){0}, 1, MSG_DONTWAIT);
}
