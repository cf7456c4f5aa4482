/* Peers that ask about the history. */
#ifndef FAIRLOCK_DAEMON_SERVE_ASKERS_H
#define FAIRLOCK_DAEMON_SERVE_ASKERS_H

#include "daemon/serve/selection.h"

void asker_ask(const struct sources *sources, struct connection *connection,
               const Fairlock__Question *question);

void asker_depart(struct connection *connection);

#endif
