/* A `run` inside the job of another `run` on the same lock. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_NESTING_H
#define FAIRLOCK_CLIENT_CLI_RUN_NESTING_H

#include <stdbool.h>

#include "client/lib/internal.h"

/* The holds of the jobs that we are part of. */
struct nesting {
    uint32_t holds;
    uint32_t awaiting_us; /* those that will not be released until we have ended */
    uint32_t holder_pid;
    uint32_t holder_id;
    uint32_t lender; /* the keeper of a shared one, or 0 */
};

struct nesting find_nesting(const fairlock *lock);

/* Whether we could never get in, as things stand just now. */
bool is_hopeless(const fairlock *lock, const struct nesting *nesting);

#endif
