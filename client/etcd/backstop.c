#include "client/etcd/backstop.h"

#include <glob.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/etcd/lease.h"
#include "shm/os/kinship.h"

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

void kill_job(pid_t wrapper, pid_t keeper)
{
    static_assert(AGENT_LIFELINE == 5, "named above");
    if (!fl_proc_is_ours())
        return;
    if (keeper && is_named((uint32_t)keeper, FL_KEEPER_NAME))
        fl_process_each_child((uint32_t)keeper, kill_tree, NULL);
    kill_those_on_the_lifeline(wrapper);
}
