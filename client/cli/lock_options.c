#include "client/cli/lock_options.h"

#include <err.h>
#include <grp.h>
#include <stdlib.h>
#include <string.h>

#include "proto/text.h"

static uint32_t mode_option(void)
{
    unsigned long mode = strtoul(optarg, NULL, 8);
    if (optarg[strspn(optarg, "01234567")] || mode > 0777 || (mode & 0600) != 0600)
        usage_error("--mode takes octal permissions from 0600 to 0777, such as 0660, not '%s'",
                    optarg);
    return (uint32_t)mode;
}

static uint32_t group_option(const struct command_line *line)
{
    const struct group *group = getgrnam(optarg);
    if (group)
        return group->gr_gid;
    if (optarg[strspn(optarg, "0123456789")])
        usage_error("there is no group named '%s'", optarg);
    return (uint32_t)number_option(line, 0, UINT32_MAX - 1);
}

void take_lock_option(const struct command_line *line, int option, fairlock_options *options)
{
    switch (option) {
    case OPTION_ALGORITHM:
        if (!fl_algorithm_named(optarg))
            usage_error("unknown algorithm '%s'; use bakery, filter or peterson", optarg);
        options->algorithm = optarg;
        break;
    case OPTION_CAPACITY:
        options->capacity = (uint32_t)number_option(line, 1, FL_MAX_CAPACITY);
        break;
    case OPTION_MODE:
        options->mode = mode_option();
        break;
    case OPTION_GROUP:
        options->group = group_option(line);
        options->flags |= FAIRLOCK_SET_GROUP;
        break;
    default:
        options->permits = (uint32_t)number_option(line, 1, FL_MAX_CAPACITY);
    }
}

fairlock *open_lock(const char *name, fairlock_options options)
{
    struct fl_namespace space = chosen_namespace();
    options.name_space = space.name;
    fairlock *lock;
    int error = fl_handle_open(name, &options, FL_FOR_COMMAND, &lock);
    if (error)
        fail_on_lock(name, error);
    return lock;
}

void fail_on_lock(const char *name, int error)
{
    errx(exit_status_for(error), "%s: %s", printable(name).text, fairlock_last_error());
}
