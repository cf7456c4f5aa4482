#include "client/cli/lock_options.h"

#include <err.h>
#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>
#include <unistd.h>

#include "proto/text/text.h"
#include "shm/algorithms/table.h"
#include "shm/segment/segment.h"

/* The bits that a run of these letters stands for. */
static uint32_t take_letters(const char **text, const char *letters, const uint32_t *bits)
{
    uint32_t taken = 0;
    for (const char *letter; **text && (letter = strchr(letters, **text)); ++*text)
        taken |= bits[letter - letters];
    return taken;
}

/* As chmod(1) takes it, applied to 0600. Returns 0 if it is not of that form. */
static uint32_t symbolic_mode(const char *text)
{
    uint32_t mode = 0600;
    do {
        uint32_t who = take_letters(&text, "ugoa", (const uint32_t[]){0700, 0070, 0007, 0777});
        char action = *text++;
        if (!action || !strchr("+-=", action))
            return 0;
        who = who ? who : 0777;
        uint32_t bits = who & take_letters(&text, "rwx", (const uint32_t[]){0444, 0222, 0111});
        mode = action == '-' ? mode & ~bits : (action == '=' ? mode & ~who : mode) | bits;
    } while (*text++ == ',');
    return text[-1] ? 0 : mode;
}

static uint32_t mode_option(void)
{
    unsigned long mode =
        optarg[strspn(optarg, "01234567")] ? symbolic_mode(optarg) : strtoul(optarg, NULL, 8);
    if (mode > 0777 || (mode & 0600) != 0600)
        usage_error("--mode takes permissions that let the owner read and write, such as 0660 or "
                    "g+rw, not '%s'",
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

static uint32_t milliseconds_option(const struct command_line *line)
{
    uint64_t ms = (positive_duration_option(line) - 1) / 1000000 + 1;
    if (ms > UINT32_MAX)
        usage_error("%s takes at most 49 days", line->option_name);
    return (uint32_t)ms;
}

void take_lock_option(const struct command_line *line, int option, fairlock_options *options)
{
    switch (option) {
    case OPTION_ALGORITHM:
        if (!fl_algorithm_named(optarg))
            usage_error("unknown algorithm '%s'; use " FL_REAL_ALGORITHMS, optarg);
        options->algorithm = optarg;
        break;
    case OPTION_CAPACITY:
        options->capacity = (uint32_t)number_option(line, 1, FL_MAX_CAPACITY);
        break;
    case OPTION_LONG_HOLD:
        options->long_hold_ms = milliseconds_option(line);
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

static struct safe_text quoted_for_shell(const char *word)
{
    struct safe_text plain = printable(word);
    struct safe_text quoted = {"'"};
    if (!word[strspn(word,
                     "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-./:@%+=")])
        return plain;
    size_t length = 1;
    for (const char *next = plain.text; *next && length + 6 < sizeof quoted.text; next++)
        length += (size_t)sprintf(quoted.text + length, *next == '\'' ? "'\\''" : "%c", *next);
    quoted.text[length] = '\'';
    return quoted;
}

static bool has_segment(const char *name)
{
    char path[FL_PATH_SIZE];
    struct fl_namespace space = chosen_namespace();
    fl_segment_path(&space, name, path);
    return access(path, F_OK) == 0;
}

/* Usually -j was left out the first time, and that made a lock with one permit. */
__attribute__((noreturn)) static void fail_on_settings(const char *name, int error,
                                                       const struct fl_namespace *space)
{
    if (!has_segment(name))
        errx(exit_status_for(error), "%s: %s; give the number with -j", printable(name).text,
             fairlock_last_error());
    struct fl_namespace usual;
    struct safe_text cause = printable(fairlock_last_error());
    bool is_usual = fl_namespace_resolve(NULL, &usual) == 0 && strcmp(usual.name, space->name) == 0;
    errx(exit_status_for(error),
         "%s: %s; to make it anew, once it is idle: fairlock remove %s%s%s%s%s",
         printable(name).text, cause.text, is_usual ? "" : "--namespace ",
         is_usual ? "" : space->name, is_usual ? "" : " ", *name == '-' ? "-- " : "",
         quoted_for_shell(name).text);
}

fairlock *open_lock(const char *name, fairlock_options options)
{
    struct fl_namespace space = chosen_namespace();
    options.name_space = space.name;
    fairlock *lock;
    int error = fl_handle_open(name, &options, FL_FOR_COMMAND, &lock);
    if (error == EEXIST || (error == EINVAL && !options.permits && options.take > 1 &&
                            options.take != FAIRLOCK_TAKE_ALL))
        fail_on_settings(name, error, &space);
    if (error && error != EINPROGRESS)
        fail_on_lock(name, error);
    static bool has_told;
    if (error && !has_told)
        warnx("%s: %s", printable(name).text, fairlock_last_error());
    has_told |= error != 0;
    return lock;
}

bool has_access_asked_for(const fairlock *lock, const fairlock_options *options, struct stat *file)
{
    if (fstat(fl_segment_fd(fl_handle_segment(lock)), file) != 0)
        err(EX_OSERR, "cannot examine the segment");
    return (!options->mode || options->mode == (file->st_mode & 0777)) &&
           (!(options->flags & FAIRLOCK_SET_GROUP) || options->group == file->st_gid);
}

void warn_of_ignored_settings(const char *name, const fairlock *lock,
                              const fairlock_options *options)
{
    struct stat file;
    if (!has_access_asked_for(lock, options, &file))
        warnx("%s: --mode and --group are ignored: the lock exists with mode %04o and group %u; "
              "to change that, use chmod and chgrp on %s",
              printable(name).text, file.st_mode & 0777, file.st_gid,
              fl_handle_segment(lock)->path);
    if (options->flags & FAIRLOCK_TRANSIENT && !fl_handle_segment(lock)->transient)
        warnx("%s: --transient is ignored: the lock exists as a lasting one; to change that, use "
              "fairlock remove",
              printable(name).text);
}

const char *identity_of_operand(const char *name)
{
    static char key[FL_FILE_KEY_SIZE];
    return name && !has_segment(name) && fl_file_key_of_path(name, key) == 0 &&
                   (strchr(name, '/') || has_segment(key))
               ? key
               : name;
}

/* The library gives only numbers, since looking names up would load more into its host. */
static const struct passwd *owner_of(const char *name)
{
    char path[FL_PATH_SIZE];
    struct fl_namespace space = chosen_namespace();
    struct stat file;
    fl_segment_path(&space, name, path);
    return lstat(path, &file) == 0 ? getpwuid(file.st_uid) : NULL;
}

void fail_on_lock(const char *name, int error)
{
    const struct passwd *owner = error == EACCES ? owner_of(name) : NULL;
    if (owner)
        errx(exit_status_for(error), "%s: %s (user %u is %s)", printable(name).text,
             fairlock_last_error(), owner->pw_uid, printable(owner->pw_name).text);
    errx(exit_status_for(error), "%s: %s", printable(name).text, fairlock_last_error());
}
