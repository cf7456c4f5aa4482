#include "client/cli/run/descendants.h"

#include <dirent.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "shm/procfs.h"

void descendants_adopt(void)
{
    prctl(PR_SET_CHILD_SUBREAPER, 1);
}

size_t descendants_signal(int number, const struct keeper keepers[KEEPERS])
{
    size_t count = 0;
    pid_t self = getpid();
    DIR *processes = opendir("/proc");
    if (!processes)
        return 0;
    for (struct dirent *entry; (entry = readdir(processes));) {
        pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
        if (pid <= 0 || pid == self || pid == keepers[KEEPER_IN_GROUP].pid ||
            pid == keepers[KEEPER_APART].pid)
            continue;
        struct fl_lineage lineage = fl_process_lineage((uint32_t)pid);
        if (fl_lineage_includes(&lineage, (uint32_t)self))
            count += kill(pid, number) == 0;
    }
    closedir(processes);
    return count;
}
