#include "daemon/watch/scarcity.h"

#include <err.h>
#include <stdint.h>
#include <sys/resource.h>

/* The kernel hands out the lowest free number, so that tells how many are in use. */
bool scarcity_allows(int fd, enum claimant claimant)
{
    static bool explained;
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0 || (rlim_t)fd < files.rlim_cur / 4 * claimant)
        return true;
    if (!explained)
        warnx("short of file descriptors (ulimit -n is %ju): every lock is still watched, but "
              "deaths are noticed later, and a busy lock's intervals may count as unaudited",
              (uintmax_t)files.rlim_cur);
    explained = true;
    return false;
}
