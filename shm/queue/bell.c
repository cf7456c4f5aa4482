#include "shm/queue/bell.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <unistd.h>

#include "shm/os/clock.h"

bool fl_bell_sleep(fl_bell *bell, uint32_t token, uint64_t until)
{
    struct fl_kernel_time deadline = fl_kernel_time(until);
    return syscall(FL_SYS_FUTEX, bell, FUTEX_WAIT_BITSET, token, &deadline, NULL,
                   FUTEX_BITSET_MATCH_ANY) == 0 ||
           errno != EINTR;
}

bool fl_bell_ring_always(fl_bell *bell)
{
    int saved_errno = errno;
    uint32_t seen = atomic_load(bell);
    /* If the exchange fails, another ringer has already made the token stale. */
    if (seen & 1)
        atomic_compare_exchange_strong(bell, &seen, seen + 1);
    long woken = syscall(FL_SYS_FUTEX, bell, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
    errno = saved_errno;
    return woken > 0;
}
