#include "shm/os/ancestry.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SEARCHED_DESCRIPTORS = 64
};

/* 0 unless that descriptor is a pipe. */
static ino_t pipe_of(uint32_t pid, int fd)
{
    char path[48];
    struct stat file;
    snprintf(path, sizeof path, "/proc/%u/fd/%d", pid, fd);
    return stat(path, &file) == 0 && S_ISFIFO(file.st_mode) ? file.st_ino : 0;
}

static bool is_piped(uint32_t writer, uint32_t reader)
{
    ino_t pipe = pipe_of(reader, STDIN_FILENO);
    return pipe &&
           (pipe == pipe_of(writer, STDOUT_FILENO) || pipe == pipe_of(writer, STDERR_FILENO));
}

/* As in $(...): the child writes to a pipe that its parent made, rather than passed on. */
static bool collects_output(uint32_t parent, uint32_t child)
{
    ino_t pipe = pipe_of(child, STDOUT_FILENO);
    if (!pipe || pipe == pipe_of(parent, STDOUT_FILENO) || pipe == pipe_of(parent, STDERR_FILENO))
        return false;
    for (int fd = 0; fd < SEARCHED_DESCRIPTORS; fd++) {
        if (pipe_of(parent, fd) == pipe)
            return true;
    }
    return false;
}

/* A shell gives what it starts with & another process group, or else makes it deaf to Ctrl-C. */
static bool looks_started_with_ampersand(const struct fl_process *parent,
                                         const struct fl_process *child)
{
    uint32_t interrupt = 1U << (SIGINT - 1);
    return (parent->foreground_group == parent->group && child->group != parent->group) ||
           (child->ignored_signals & ~parent->ignored_signals & interrupt);
}

struct siblings {
    const struct fl_process *parent;
    uint32_t child;
    uint32_t end_of_pipeline; /* 0 until the child has been passed */
    bool parent_moved_on;
};

static void weigh_sibling(uint32_t pid, void *context)
{
    struct siblings *siblings = context;
    struct fl_process sibling;
    if (pid == siblings->child ||
        (siblings->end_of_pipeline && is_piped(siblings->end_of_pipeline, pid)))
        siblings->end_of_pipeline = pid;
    else if (siblings->end_of_pipeline && fl_process_read(pid, &sibling))
        siblings->parent_moved_on |= sibling.state != 'Z' &&
                                     strcmp(sibling.name, FL_WITNESS_NAME) != 0 &&
                                     !looks_started_with_ampersand(siblings->parent, &sibling);
}

/* Whether the parent has since started something else in the foreground. */
static bool has_moved_on(uint32_t parent_pid, const struct fl_process *parent, uint32_t child)
{
    struct siblings siblings = {.parent = parent, .child = child};
    fl_process_each_child(parent_pid, weigh_sibling, &siblings);
    return siblings.parent_moved_on;
}

static bool waits_for(uint32_t parent_pid, uint32_t child_pid, bool needs_sight)
{
    struct fl_process parent;
    struct fl_process child;
    if (!fl_process_read(parent_pid, &parent) || !fl_process_read(child_pid, &child))
        return false;
    if (strcmp(parent.name, FL_KEEPER_NAME) == 0)
        return true;
    if ((parent.state != 'S' && parent.threads == 1) ||
        has_moved_on(parent_pid, &parent, child_pid))
        return false;
    /* The kernel function that it sleeps in; "0" if we may not know. */
    char call[128] = "";
    fl_read_process_file(parent_pid, "wchan", call, sizeof call);
    if (needs_sight && strlen(call) <= 1)
        return false;
    if (strstr(call, "do_wait") || strstr(call, "sigsuspend") || strstr(call, "sigtimedwait") ||
        collects_output(parent_pid, child_pid))
        return true;
    if (strstr(call, "nanosleep") || strstr(call, "read") || strstr(call, "wait_woken") ||
        strstr(call, "wait_for_partner"))
        return false;
    return !looks_started_with_ampersand(&parent, &child);
}

bool fl_is_awaited_by(const struct fl_lineage *lineage, uint32_t ancestor, bool needs_sight)
{
    if (!fl_lineage_includes(lineage, ancestor))
        return false;
    for (const uint32_t *child = lineage->pids; *child != ancestor; child++) {
        if (!waits_for(child[1], *child, needs_sight))
            return false;
    }
    return true;
}
