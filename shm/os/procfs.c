#include "shm/os/procfs.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool fl_read_text(const char *path, char *text, size_t size)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    ssize_t length = read(fd, text, size - 1);
    close(fd);
    if (length < 0)
        return false;
    text[length] = '\0';
    return true;
}

bool fl_read_process_file(uint32_t pid, const char *file, char *text, size_t size)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%u/%s", pid, file);
    return fl_read_text(path, text, size);
}

/* The number that follows the last `mark` in a link's target, or 0. */
static uint64_t number_in_link(const char *path, char mark)
{
    char target[64] = "";
    if (readlink(path, target, sizeof target - 1) < 0)
        return 0;
    const char *number = strrchr(target, mark);
    return number ? strtoull(number + 1, NULL, 10) : 0;
}

uint32_t fl_own_proc_entry(void)
{
    return (uint32_t)number_in_link(FL_PROC_SELF, '/');
}

bool fl_proc_is_ours(void)
{
    return fl_own_proc_entry() == (uint32_t)gettid();
}

uint64_t fl_namespace_id(const char *kind)
{
    char path[64];
    snprintf(path, sizeof path, FL_PROC_SELF "/ns/%s", kind);
    return number_in_link(path, '[');
}

int fl_descriptor_table_size(void)
{
    char text[512];
    const char *line =
        fl_read_text(FL_PROC_SELF "/status", text, sizeof text) ? strstr(text, "\nFDSize:") : NULL;
    return line ? (int)strtol(line + strlen("\nFDSize:"), NULL, 10) : 1 << 16;
}

bool fl_process_read(uint32_t pid, struct fl_process *process)
{
    /* As proc(5) numbers them. */
    enum {
        PARENT = 4,
        GROUP = 5,
        FOREGROUND_GROUP = 8,
        THREADS = 20,
        IGNORED_SIGNALS = 33,
    };
    char text[1024];
    if (!fl_read_process_file(pid, "stat", text, sizeof text))
        return false;
    /* "PID (NAME) STATE NUMBER...", where NAME may itself hold brackets. */
    const char *name = strchr(text, '(');
    char *next = strrchr(text, ')');
    if (!name || !next || strlen(next) < 5)
        return false;
    *process = (struct fl_process){.state = next[2]};
    *next = '\0';
    memcpy(process->name, name + 1, strnlen(name + 1, sizeof process->name - 1));
    next += 3;
    uint32_t fields[IGNORED_SIGNALS + 1];
    for (int field = PARENT; field <= IGNORED_SIGNALS; field++)
        fields[field] = (uint32_t)strtoull(next, &next, 10);
    process->parent = fields[PARENT];
    process->group = fields[GROUP];
    process->foreground_group = fields[FOREGROUND_GROUP];
    process->threads = fields[THREADS];
    process->ignored_signals = fields[IGNORED_SIGNALS];
    return true;
}

static DIR *list_threads(uint32_t pid)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%u/task", pid);
    return opendir(path);
}

/* 0 after the last. */
static uint32_t next_thread(DIR *threads)
{
    for (const struct dirent *entry; (entry = readdir(threads));) {
        if (entry->d_name[0] != '.')
            return (uint32_t)strtoul(entry->d_name, NULL, 10);
    }
    return 0;
}

char fl_process_state(uint32_t pid)
{
    struct fl_process process;
    if (!fl_process_read(pid, &process))
        return '?';
    /* A main thread that has exited is a zombie, whatever the others do. */
    DIR *threads = process.state == 'Z' && process.threads > 1 ? list_threads(pid) : NULL;
    if (threads) {
        for (uint32_t each; process.state == 'Z' && (each = next_thread(threads));)
            fl_process_read(each, &process);
        closedir(threads);
    }
    return process.state;
}

bool fl_process_each_child(uint32_t pid, void (*visit)(uint32_t child, void *context),
                           void *context)
{
    bool told = false;
    DIR *threads = list_threads(pid);
    if (!threads)
        return false;
    for (uint32_t thread; (thread = next_thread(threads));) {
        char text[64];
        snprintf(text, sizeof text, "/proc/%u/task/%u/children", pid, thread);
        FILE *children = fopen(text, "re");
        if (!children)
            continue;
        told = true;
        while (fscanf(children, "%15s", text) == 1)
            visit((uint32_t)strtoul(text, NULL, 10), context);
        fclose(children);
    }
    closedir(threads);
    return told;
}

struct fl_lineage fl_process_lineage(uint32_t pid)
{
    struct fl_lineage lineage = {.count = 1, .pids = {pid}};
    for (struct fl_process process = {.parent = pid}; lineage.count < FL_LONGEST_LINEAGE &&
                                                      fl_process_read(process.parent, &process) &&
                                                      process.parent != 0;)
        lineage.pids[lineage.count++] = process.parent;
    return lineage;
}

bool fl_lineage_includes(const struct fl_lineage *lineage, uint32_t pid)
{
    for (size_t i = 0; i < lineage->count; i++) {
        if (lineage->pids[i] == pid)
            return true;
    }
    return false;
}
