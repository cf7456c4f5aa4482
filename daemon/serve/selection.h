/* Which locks a peer may see and has asked about, and the totals of all that it may see. */
#ifndef FAIRLOCK_DAEMON_SERVE_SELECTION_H
#define FAIRLOCK_DAEMON_SERVE_SELECTION_H

#include "daemon/history/store_thread.h"
#include "daemon/record/ledger.h"
#include "daemon/serve/connection.h"
#include "daemon/watch/registry.h"

/* Where a status comes from. */
struct sources {
    struct registry *registry;
    struct ledger *ledger;
    uint64_t started_ns;
    struct store_thread *store_thread; /* NULL with no history */
};

/* A checked copy of a View. */
struct view {
    char only[FL_MAX_NAME + 1];
    char focus[FL_MAX_NAME + 1];
    char filter[FL_MAX_NAME + 1];
    bool timeline;
    bool with_removed;
    uint32_t queue_limit;
    uint32_t limit;
    enum order order;
};

/* `asked` may be NULL. If it is bad, refuses the connection and returns false. */
bool view_read(struct connection *connection, const Fairlock__View *asked, struct view *view);

/* By its name and the peer's rights alone. */
bool view_includes(const struct connection *connection, const struct view *view,
                   const struct audited_lock *lock);

/* Whether the lock exists, the peer may see it, and the view has room for its kind. */
bool view_may_show(const struct connection *connection, const struct view *view,
                   const struct watched *lock);

/* Names its locks rather than pointing at them, since they may go before they are sent. */
struct selection {
    char **paths;
    size_t count;
    uint64_t matching;
    Fairlock__Totals *totals; /* NULL if the view is of one lock */
};

struct selection select_locks(const struct sources *sources, const struct connection *connection,
                              const struct view *view, struct arena *arena);

static inline bool is_removed(const struct watched *lock)
{
    return lock->standing == REMOVED || lock->standing == REMOVED_WITH_FINDINGS;
}

#endif
