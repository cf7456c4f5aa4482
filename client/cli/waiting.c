#include "client/cli/waiting.h"

#include <errno.h>

#include "shm/os/clock.h"

int acquire_with_ticks(fairlock *lock, bool shared, uint64_t deadline, tick_function *tick,
                       void *context)
{
    if (tick && fl_local_now() < deadline) {
        int result = shared ? fairlock_request_shared(lock) : fairlock_request(lock);
        for (uint64_t now; result == EINPROGRESS && (now = fl_local_now()) < deadline;)
            result = fairlock_await(lock, fl_min(tick(context), deadline - now));
        if (result != EINPROGRESS)
            return result;
        /* It ends as a try, which waits out a holder that is in the middle of dying. */
        fairlock_withdraw(lock);
    }
    return shared ? fairlock_acquire_shared_until(lock, deadline)
                  : fairlock_acquire_until(lock, deadline);
}
