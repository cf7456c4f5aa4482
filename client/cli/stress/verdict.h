/* What a stress run showed, in words and as JSON. */
#ifndef FAIRLOCK_CLIENT_CLI_STRESS_VERDICT_H
#define FAIRLOCK_CLIENT_CLI_STRESS_VERDICT_H

#include "client/cli/stress/plan.h"
#include "proto/text/json.h"

/* No lost update, no interval missing, and no finding but the deaths that we caused. */
bool is_clean(const struct plan *plan, const struct outcome *outcome);

json_t *verdict_to_json(const struct plan *plan, const struct outcome *outcome);
void print_verdict(const struct plan *plan, const struct outcome *outcome);

#endif
