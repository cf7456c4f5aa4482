#include "daemon/watch/budget.h"

#include <err.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "shm/os/clock.h"

enum {
    LARGEST_RESERVE = 1 << 30
};

/* The kernel hands out the lowest free number, so that tells how many are in use. */
bool budget_allows(int fd, enum claimant claimant)
{
    static bool explained;
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0 || (rlim_t)fd < files.rlim_cur / 4 * claimant)
        return true;
    if (!explained)
        warnx("short of file descriptors (ulimit -n is %ju): every lock is still watched, but "
              "deaths are noticed later, and a busy lock's turns may count as unaudited",
              (uintmax_t)files.rlim_cur);
    explained = true;
    return false;
}

bool budget_has_address_space(void)
{
    struct rlimit space;
    if (getrlimit(RLIMIT_AS, &space) != 0 || space.rlim_cur == RLIM_INFINITY)
        return true;
    size_t size = (size_t)fl_min(space.rlim_cur / 4, LARGEST_RESERVE);
    void *probe = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return probe != MAP_FAILED && munmap(probe, size) == 0;
}
