/* `stress --algorithm all`: each algorithm in turn, its promise beside what was observed. */
#ifndef FAIRLOCK_CLIENT_CLI_STRESS_SURVEY_H
#define FAIRLOCK_CLIENT_CLI_STRESS_SURVEY_H

#include "client/cli/stress/plan.h"

/* Returns 1 if an algorithm showed a fault that is not its known weakness, and otherwise 0. */
int survey_algorithms(struct plan plan, bool as_json);

#endif
