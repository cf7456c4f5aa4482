/* A `run` inside the job of another `run` on the same lock. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_NESTING_H
#define FAIRLOCK_CLIENT_CLI_RUN_NESTING_H

#include "client/lib/internal.h"

/* The permits that are held by the jobs that we are part of. */
struct nesting {
    bool is_nested; /* though with keys, perhaps in a job that is not in our way */
    uint32_t holds;
    uint32_t awaiting_us; /* those that will not be released until we have ended */
    uint32_t cut_short;   /* those that stay only for what remains of a job that was ended */
    uint32_t most_wanted; /* by us, or by any one waiter ahead of us */
    uint32_t holder_pid;
    uint32_t holder_id;
    uint32_t lender; /* the keeper of a shared one, or 0 */
};

struct nesting find_nesting(const fairlock *lock);

#endif
