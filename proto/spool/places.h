/* Where the history and its spools are. */
#ifndef FAIRLOCK_PROTO_SPOOL_PLACES_H
#define FAIRLOCK_PROTO_SPOOL_PLACES_H

#include <limits.h>

#include "shm/segment/names.h"

/* It is there while fairlockd --all-users runs. */
#define ALL_USERS_SIGN FL_DIRECTORY "/fairlock-all-users"

struct history_path {
    char text[PATH_MAX];
};

/* The store that this user has on this host: in their home, or else under /var/lib. If they have
 * neither, it is where one would be made in their home; or empty, if they have no home. */
struct history_path default_store_path(const struct fl_namespace *space);

/* The same for a daemon, which also tells other hosts that share the home to keep to files of their
 * own. One that --all-users has started makes no store in a home. */
struct history_path claim_store_path(const struct fl_namespace *space, bool is_for_all_users);

/* For root: makes the place under /var/lib of that private namespace's store. */
void make_system_folder(const struct fl_namespace *space, gid_t group);

/* All that lead to that file. */
void make_folders(const char *path);

/* The spool of commands whose lock was removed while no daemon ran; and that of a user's daemon. */
struct history_path commands_spool_path(const char *store_path);
struct history_path daemons_spool_path(const struct fl_namespace *space, uid_t user);

/* Whether fairlockd --all-users will start a daemon for us there. */
bool will_get_daemon(const struct fl_namespace *space);

#endif
