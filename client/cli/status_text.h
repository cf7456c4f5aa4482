/* `fairlock status` for people. */
#ifndef FAIRLOCK_CLIENT_CLI_STATUS_TEXT_H
#define FAIRLOCK_CLIENT_CLI_STATUS_TEXT_H

#include "client/link/link.h"

/* `name` is the lock that was asked about, or NULL. */
void print_status(const struct status *status, const char *space, bool daemon, const char *name);

void print_names(const struct status *status);

#endif
