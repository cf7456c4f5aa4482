/* `fairlock status` for people. */
#ifndef FAIRLOCK_CLIENT_CLI_STATUS_TEXT_H
#define FAIRLOCK_CLIENT_CLI_STATUS_TEXT_H

#include "client/link/link.h"

/* `end` is NULL with no daemon. `name` is the lock that was asked about, or NULL. */
void print_status(const struct status *status, const struct status *removed,
                  const struct fl_namespace *namespace, const Fairlock__StatusEnd *end,
                  const char *name);

void print_names(const struct status *status);

/* Whether a `sliced` lock has kept to its slices, as a phrase. */
struct safe_text order_of_slices(const Fairlock__Audit *audit);

#endif
