/* Describes the selected locks to a peer. */
#ifndef FAIRLOCK_DAEMON_SERVE_STATUS_H
#define FAIRLOCK_DAEMON_SERVE_STATUS_H

#include "daemon/serve/selection.h"

/* An answer is sent in parts, so that a long one holds up nothing and takes little memory. */
struct answer *answer_new(const struct sources *sources, struct connection *connection,
                          const struct view *view);

/* Sends some more locks. True once it has sent the end too. */
bool answer_continue(struct answer *answer);

void answer_free(struct answer *answer);

/* An end with no locks before it, and no totals. */
void status_send_end(const struct sources *sources, struct connection *connection);

#endif
