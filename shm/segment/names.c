#include "shm/segment/names.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "shm/os/failure.h"
#include "shm/segment/layout.h"

#define DIGITS "0123456789"
#define KEY_MARK "\001file "
#define PLAIN "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_-" DIGITS

/* With the longest namespace, an escaped name of this length fits in NAME_MAX. */
enum {
    LONGEST_ESCAPED = 200,
    KEPT_BEFORE_HASH = 160,
};

static bool names_a_user(const char *name, uid_t *user)
{
    char canonical[FL_MAX_NAMESPACE + 1];
    *user = (uid_t)strtoul(name + 1, NULL, 10);
    snprintf(canonical, sizeof canonical, "u%u", *user);
    return strcmp(canonical, name) == 0;
}

int fl_namespace_resolve(const char *name, struct fl_namespace *space)
{
    char own[FL_MAX_NAMESPACE + 1];
    if (!name) {
        name = secure_getenv("FAIRLOCK_NAMESPACE");
        snprintf(own, sizeof own, "u%u", geteuid());
        if (!name || !*name)
            name = own;
    }
    size_t length = strlen(name);
    if (length == 0 || length > FL_MAX_NAMESPACE || strspn(name, PLAIN) != length)
        return fl_fail(EINVAL, "a namespace is 1 to %d of the characters A-Z a-z 0-9 _ -",
                       FL_MAX_NAMESPACE);
    memcpy(space->name, name, length + 1);
    space->is_private = names_a_user(name, &space->owner);
    if (!fl_namespace_admits(space, geteuid()))
        return fl_fail(EACCES, "namespace %s is private to user %u", name, space->owner);
    return 0;
}

bool fl_namespace_admits(const struct fl_namespace *space, uid_t user)
{
    return !space->is_private || user == space->owner || user == 0;
}

int fl_name_check(const char *name)
{
    if (!name || !*name)
        return fl_fail(EINVAL, "the lock name is empty");
    if (fl_name_is_file_key(name))
        return fl_fail(EINVAL, "names that start so are kept for the queues of files");
    if (strnlen(name, FL_MAX_NAME + 1) > FL_MAX_NAME)
        return fl_fail(ENAMETOOLONG, "the lock name is longer than %d bytes", FL_MAX_NAME);
    return 0;
}

bool fl_is_word(const char *text, const char *word)
{
    while (*word && (*text == *word || (*text >= 'A' && *text <= 'Z' && *text + 32 == *word)))
        text++, word++;
    return !*text && !*word;
}

uint64_t fl_hash(const void *bytes, size_t size)
{
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (size_t i = 0; i < size; i++)
        hash = (hash ^ ((const uint8_t *)bytes)[i]) * UINT64_C(0x100000001b3);
    /* FNV alone barely carries the last bytes into the top bits. */
    hash = (hash ^ hash >> 32) * UINT64_C(0x9e3779b97f4a7c15);
    return hash ^ hash >> 29;
}

void fl_file_key_write(struct fl_file_key key, char name[FL_FILE_KEY_SIZE])
{
    name += sprintf(name, KEY_MARK "%ju-%ju", (uintmax_t)key.device, (uintmax_t)key.inode);
    if (key.ranged)
        sprintf(name, "-%" PRIu64 "-%" PRIu64, key.start, key.length);
}

int fl_file_key_of_path(const char *path, char key[FL_FILE_KEY_SIZE])
{
    struct stat file;
    if (!path || stat(path, &file) != 0)
        return fl_fail(ENOENT, "there is no such file");
    fl_file_key_write((struct fl_file_key){.device = file.st_dev, .inode = file.st_ino}, key);
    return 0;
}

bool fl_name_is_file_key(const char *name)
{
    return strncmp(name, KEY_MARK, strlen(KEY_MARK)) == 0;
}

struct fl_file_key fl_file_key_read(const char *name)
{
    uint64_t numbers[4] = {0};
    size_t count = 0;
    for (const char *next = name + strlen(KEY_MARK) - 1; next && count < 4;
         next = strchr(next + 1, '-'))
        numbers[count++] = strtoull(next + 1, NULL, 10);
    return (struct fl_file_key){(dev_t)numbers[0], (ino_t)numbers[1], count > 2, numbers[2],
                                numbers[3]};
}

bool fl_path_of_file(const struct fl_namespace *space, const char *file_name,
                     char path[FL_PATH_SIZE])
{
    bool is_ours = false;
    for (int is_key = 0; is_key < 2 && !is_ours; is_key++) {
        fl_segment_path(space, is_key ? KEY_MARK : "", path);
        is_ours =
            strncmp(file_name, path + sizeof FL_DIRECTORY, strlen(path + sizeof FL_DIRECTORY)) == 0;
    }
    snprintf(path, FL_PATH_SIZE, FL_DIRECTORY "/%s", file_name);
    /* We make only printable names, and these paths end up in messages. */
    for (const char *next = path; is_ours && *next; next++)
        is_ours = *next > ' ' && *next <= '~';
    return is_ours;
}

void fl_segment_path(const struct fl_namespace *space, const char *name, char path[FL_PATH_SIZE])
{
    bool is_key = fl_name_is_file_key(name);
    char *escaped =
        path + sprintf(path,
                       is_key ? FL_DIRECTORY "/fairlock-%s.file." : FL_DIRECTORY "/fairlock.%s.",
                       space->name);
    name += is_key ? strlen(KEY_MARK) : 0;
    size_t length = 0;
    for (const char *next = name; *next && length <= LONGEST_ESCAPED; next++) {
        if (strchr(PLAIN, *next))
            escaped[length++] = *next;
        else
            length += (size_t)sprintf(escaped + length, "%%%02X", (unsigned char)*next);
    }
    escaped[length] = '\0';
    /* The header holds the whole name, so a collision is refused rather than shared. */
    if (length > LONGEST_ESCAPED)
        sprintf(escaped + KEPT_BEFORE_HASH, "~%016" PRIx64, fl_hash(name, strlen(name)));
}

void fl_name_from_path(const char *path, char name[FL_PATH_SIZE])
{
    if (path[strlen(FL_DIRECTORY "/fairlock")] == '-')
        name = stpcpy(name, KEY_MARK);
    for (const char *next = strrchr(path, '.') + 1; *next; next++) {
        bool escape = *next == '%' && strspn(next + 1, DIGITS "ABCDEF") >= 2;
        if (escape) {
            char digits[] = {next[1], next[2], '\0'};
            *name++ = (char)strtoul(digits, NULL, 16);
            next += 2;
        } else {
            *name++ = *next;
        }
    }
    *name = '\0';
}

void fl_daemon_path(const struct fl_namespace *space, unsigned endpoint, const char *ending,
                    char path[FL_PATH_SIZE])
{
    char *next = path + sprintf(path, FL_DIRECTORY "/fairlock-%s.", space->name);
    if (endpoint > 1)
        next += sprintf(next, "%u.", endpoint);
    sprintf(next, "%s", ending);
}
