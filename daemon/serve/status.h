/* The status of the locks that a peer may see and has asked about. */
#ifndef FAIRLOCK_DAEMON_SERVE_STATUS_H
#define FAIRLOCK_DAEMON_SERVE_STATUS_H

#include "daemon/record/ledger.h"
#include "daemon/serve/connection.h"
#include "daemon/watch/registry.h"

/* Where a status comes from. */
struct sources {
    struct registry *registry;
    const struct ledger *ledger;
    uint64_t started_ns;
};

/* A checked copy of a View. */
struct view {
    char only[FL_MAX_NAME + 1];
    char focus[FL_MAX_NAME + 1];
    bool timeline;
    uint32_t queue_limit;
};

/* `asked` may be NULL. If it is bad, refuses the connection and returns false. */
bool view_read(struct connection *connection, const Fairlock__View *asked, struct view *view);

bool view_includes(const struct connection *connection, const struct view *view,
                   const struct audited_lock *lock);

/* Sends the locks, then the end. */
void status_send(const struct sources *sources, struct connection *connection,
                 const struct view *view);
void status_send_end(const struct sources *sources, struct connection *connection);

#endif
