/* The requests that are not in the history only because they have yet to end. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_UNFINISHED_H
#define FAIRLOCK_CLIENT_DASHBOARD_UNFINISHED_H

#include "client/dashboard/archive.h"

/* As turns whose outcome is "holding" or "waiting". */
struct pasts unfinished_turns(struct arena *arena, const struct fl_namespace *space,
                              const Fairlock__Question *question);

#endif
