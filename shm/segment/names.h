/* Namespaces, and the paths that follow from a namespace and a lock's name. */
#ifndef FAIRLOCK_SHM_SEGMENT_NAMES_H
#define FAIRLOCK_SHM_SEGMENT_NAMES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define FL_DIRECTORY "/dev/shm"

enum {
    FL_MAX_NAMESPACE = 32,
    FL_PATH_SIZE = 272,
};

struct fl_namespace {
    char name[FL_MAX_NAMESPACE + 1];
    bool is_private; /* named u<uid> */
    uid_t owner;     /* of a private namespace */
};

/* NULL means FAIRLOCK_NAMESPACE, or else the caller's private namespace. */
int fl_namespace_resolve(const char *name, struct fl_namespace *space);

/* Whether this user may have files and processes in the namespace. */
bool fl_namespace_admits(const struct fl_namespace *space, uid_t user);

int fl_name_check(const char *name);

void fl_segment_path(const struct fl_namespace *space, const char *name, char path[FL_PATH_SIZE]);

/* The queue of a file has a *file key* for its name, which says which file and which kind of lock.
 * Its segment has a path of another form, so that release 1.0 does not see it. */
struct fl_file_key {
    dev_t device;
    ino_t inode;
    bool ranged;
    uint64_t start, length;
};

enum {
    FL_FILE_KEY_SIZE = 112
};

void fl_file_key_write(struct fl_file_key key, char name[FL_FILE_KEY_SIZE]);
bool fl_name_is_file_key(const char *name);
struct fl_file_key fl_file_key_read(const char *name);

/* The key of the queue for flock(2) on that path. */
int fl_file_key_of_path(const char *path, char key[FL_FILE_KEY_SIZE]);

/* The path of that file of the directory. False if it cannot be a segment of the namespace. */
bool fl_path_of_file(const struct fl_namespace *space, const char *file_name,
                     char path[FL_PATH_SIZE]);

/* Undoes fl_segment_path, as far as it can: a hashed name stays hashed. */
void fl_name_from_path(const char *path, char name[FL_PATH_SIZE]);

/* An endpoint is a socket and a lock file for the daemon. Nobody may delete those that another
 * user's killed daemon has left, so a shared namespace has several. Release 1.0 knows only
 * endpoint 1. */
static inline unsigned fl_endpoint_count(const struct fl_namespace *space)
{
    return space->is_private ? 1 : 8;
}

/* The path of an endpoint's "sock" or "lock" file. */
void fl_daemon_path(const struct fl_namespace *space, unsigned endpoint, const char *ending,
                    char path[FL_PATH_SIZE]);

/* Whether `text` is that lower-case ASCII word, in any case and whatever the locale. */
bool fl_is_word(const char *text, const char *word);

/* FNV-1a with a final mix. Paths and checksums depend on it, so it is frozen. */
uint64_t fl_hash(const void *bytes, size_t size);

#endif
