/* A status as the page wants it: of bounded size, however many locks or intervals there are. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_UPDATE_H
#define FAIRLOCK_CLIENT_DASHBOARD_UPDATE_H

#include "client/dashboard/listing.h"
#include "client/link/link.h"
#include "proto/text/json.h"
#include "shm/segment/layout.h"

/* `status` is NULL if there is no daemon. With a `focus` the update has that lock in detail;
 * without, a row for each of the worst locks that are wished for. */
json_t *update_for_page(const struct status *status, const char *space, const char *focus,
                        const struct wish *wish);

/* The latest turns and findings that answer the question, and its minutes in at most 200 steps. */
json_t *history_for_page(const struct fl_namespace *space, Fairlock__Question question);

/* The page names a lock by its bytes in hexadecimal, since they need not be text. */
bool name_from_key(const char *key, char name[FL_MAX_NAME + 1]);

#endif
