#include "client/cli/run/descendants.h"

#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "proto/memory/memory.h"
#include "shm/os/ancestry.h"

static void add(uint32_t pid, void *context)
{
    struct descendants *list = context;
    list->items = grow(list->items, &list->capacity, list->count + 1, sizeof *list->items);
    list->items[list->count++] = (struct descendant){.pid = (pid_t)pid};
}

static bool add_own_children(struct descendants *list)
{
    return fl_proc_is_ours() && fl_process_each_child((uint32_t)getpid(), add, list);
}

static bool includes(const struct descendants *list, pid_t pid)
{
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].pid == pid)
            return true;
    }
    return false;
}

bool has_children(void)
{
    siginfo_t unused;
    return waitid(P_ALL, 0, &unused, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;
}

void family_begin_anew(void)
{
    prctl(PR_SET_CHILD_SUBREAPER, 1);
}

struct family family_begin(pid_t agent)
{
    struct family family = {.session = getsid(0), .agent = agent};
    if (has_children())
        add_own_children(&family.strangers);
    /* It is the youngest. */
    family.strangers.count -= agent && includes(&family.strangers, agent);
    family_begin_anew();
    return family;
}

static bool has_ended(pid_t pid)
{
    struct fl_process process;
    return fl_process_read((uint32_t)pid, &process) && process.state == 'Z' && process.threads <= 1;
}

static bool is_keeper(pid_t pid)
{
    struct fl_process process;
    return fl_process_read((uint32_t)pid, &process) && strcmp(process.name, FL_KEEPER_NAME) == 0;
}

void descendants_list(const struct family *family, pid_t command, pid_t left_out,
                      struct descendants *list)
{
    list->count = 0;
    list->in_flux = false;
    list->unlisted = !add_own_children(list) && has_children();
    size_t children = list->count;
    for (size_t i = 0; i < children; i++)
        list->items[i].is_certain = family->strangers.count == 0 || list->items[i].pid == command;
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        struct descendant each = list->items[i];
        pid_t session = getsid(each.pid);
        if (i < children && (each.pid == left_out || each.pid == family->agent ||
                             includes(&family->strangers, each.pid)))
            continue;
        if (i >= children && (session < 0 || has_ended(each.pid))) {
            list->in_flux |= each.under_keeper;
            continue;
        }
        /* A command that starts a session of its own is still the job. */
        each.is_daemon = session != family->session && session != command;
        size_t first_child = list->count;
        fl_process_each_child((uint32_t)each.pid, add, list);
        for (size_t child = first_child; child < list->count; child++) {
            list->items[child].is_certain = each.is_certain;
            list->items[child].under_keeper = each.is_daemon && is_keeper(each.pid);
        }
        list->items[kept++] = each;
    }
    list->count = kept;
}

size_t descendants_signal(const struct descendants *list, int number, bool daemons_too)
{
    size_t count = 0;
    for (const struct descendant *each = list->items; each < list->items + list->count; each++)
        count +=
            each->is_certain && (daemons_too || !each->is_daemon) && kill(each->pid, number) == 0;
    return count;
}
