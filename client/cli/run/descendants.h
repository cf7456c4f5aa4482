/* Ending a command together with all that it started. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_DESCENDANTS_H
#define FAIRLOCK_CLIENT_CLI_RUN_DESCENDANTS_H

#include <stddef.h>

#include "client/cli/run/keeper.h"

/* Makes orphans our children rather than init's, so that they stay descendants. */
void descendants_adopt(void);

/* Signals every descendant but the keepers, and returns how many took it. Signal 0 just counts. */
size_t descendants_signal(int number, const struct keeper keepers[KEEPERS]);

#endif
