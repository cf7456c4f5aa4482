/* The history as JSON, for `fairlock history` and for the page. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_PAST_JSON_H
#define FAIRLOCK_CLIENT_DASHBOARD_PAST_JSON_H

#include "client/dashboard/archive.h"
#include "proto/text/json.h"

json_t *turn_to_json(const Fairlock__Turn *turn);

/* A turn, a minute or a finding, with its lock. */
json_t *past_to_json(const Fairlock__Past *past);

#endif
