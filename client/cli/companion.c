#include "client/cli/companion.h"

#include <err.h>
#include <stdio.h>
#include <string.h>
#include <sysexits.h>
#include <unistd.h>

#include "proto/text/text.h"
#include "shm/os/procfs.h"

struct companion find_companion(const char *relative)
{
    struct companion found = {""};
    if (readlink(FL_PROC_SELF "/exe", found.path, sizeof found.path - strlen(relative) - 1) < 0)
        err(EX_UNAVAILABLE, "cannot find where this program is installed");
    char *slash = strrchr(found.path, '/');
    sprintf(slash ? slash + 1 : found.path, "%s", relative);
    if (access(found.path, X_OK) != 0)
        err(EX_UNAVAILABLE, "cannot run %s", printable(found.path).text);
    return found;
}
