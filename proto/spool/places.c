#include "proto/spool/places.h"

#include <err.h>
#include <inttypes.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "shm/os/procfs.h"

#define SYSTEM_FOLDER "/var/lib/fairlock"
#define USERS_FOLDER SYSTEM_FOLDER "/users"

struct host {
    char text[17];
};

/* A host keeps its machine ID when it is renamed. That is a secret of sorts, so we show a hash. */
static struct host this_host(void)
{
    char name[HOST_NAME_MAX + 1] = "";
    struct host host;
    if (!fl_read_text("/etc/machine-id", name, sizeof name) || strlen(name) < 32)
        gethostname(name, sizeof name - 1);
    snprintf(host.text, sizeof host.text, "%016" PRIx64, fl_hash(name, strlen(name)));
    return host;
}

static struct history_path in_home(const struct fl_namespace *space, const char *ending)
{
    struct history_path path = {""};
    const char *state = getenv("XDG_STATE_HOME");
    const char *home = getenv("HOME");
    if (state && *state == '/') {
        snprintf(path.text, sizeof path.text, "%s/fairlock/%s%s", state, space->name, ending);
        return path;
    }
    const struct passwd *user = home && *home ? NULL : getpwuid(geteuid());
    home = user ? user->pw_dir : home;
    if (home && *home)
        snprintf(path.text, sizeof path.text, "%s/.local/state/fairlock/%s%s", home, space->name,
                 ending);
    return path;
}

/* The plain name belongs to the host that a link beside it names. */
static struct history_path home_store_path(const struct fl_namespace *space)
{
    struct host ours = this_host();
    struct host first = {""};
    char ending[sizeof ours + 8];
    snprintf(ending, sizeof ending, "@%s.db", ours.text);
    bool is_anothers =
        readlink(in_home(space, ".db-host").text, first.text, sizeof first.text - 1) > 0 &&
        strcmp(first.text, ours.text) != 0;
    return in_home(space, is_anothers ? ending : ".db");
}

static struct history_path system_store_path(const struct fl_namespace *space)
{
    struct history_path path;
    snprintf(path.text, sizeof path.text, USERS_FOLDER "/%u/%s.db", geteuid(), space->name);
    return path;
}

struct history_path default_store_path(const struct fl_namespace *space)
{
    struct history_path home = home_store_path(space);
    struct history_path system = system_store_path(space);
    return access(home.text, F_OK) != 0 && access(system.text, F_OK) == 0 ? system : home;
}

void make_folders(const char *path)
{
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%s", path);
    for (char *slash = folder; *folder && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(folder, 0700);
        *slash = '/';
    }
}

struct history_path claim_store_path(const struct fl_namespace *space, bool is_for_all_users)
{
    struct history_path path = default_store_path(space);
    if (is_for_all_users && access(path.text, W_OK) != 0)
        return system_store_path(space);
    if (!*path.text || strcmp(path.text, system_store_path(space).text) == 0)
        return path;
    make_folders(path.text);
    /* Of two hosts that try at once, one fails, even over NFS. */
    if (symlink(this_host().text, in_home(space, ".db-host").text) == 0)
        return path;
    return home_store_path(space);
}

void make_system_folder(const struct fl_namespace *space, gid_t group)
{
    char folder[sizeof USERS_FOLDER + 16];
    snprintf(folder, sizeof folder, USERS_FOLDER "/%u", space->owner);
    mode_t umask_before = umask(0);
    mkdir(SYSTEM_FOLDER, 0755);
    mkdir(USERS_FOLDER, 0711);
    mkdir(folder, 0700);
    umask(umask_before);
    if (lchown(folder, space->owner, group) != 0)
        warn("cannot make %s", folder);
}

struct history_path commands_spool_path(const char *store_path)
{
    struct history_path path;
    snprintf(path.text, sizeof path.text, "%.*s-spool", PATH_MAX - 8, store_path);
    return path;
}

struct history_path daemons_spool_path(const struct fl_namespace *space, uid_t user)
{
    struct history_path path;
    snprintf(path.text, sizeof path.text, FL_DIRECTORY "/fairlock-%s.spool.%u", space->name, user);
    return path;
}

bool will_get_daemon(const struct fl_namespace *space)
{
    struct stat sign;
    return space->is_private && space->owner == geteuid() && lstat(ALL_USERS_SIGN, &sign) == 0 &&
           sign.st_uid == 0;
}
