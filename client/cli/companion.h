/* The project's other programs, found relative to this one so that the tree can be moved. */
#ifndef FAIRLOCK_CLIENT_CLI_COMPANION_H
#define FAIRLOCK_CLIENT_CLI_COMPANION_H

#include <limits.h>

struct companion {
    char path[PATH_MAX];
};

/* `relative` starts from this program's directory. Exits with status 69 if it is not there. */
struct companion find_companion(const char *relative);

#endif
