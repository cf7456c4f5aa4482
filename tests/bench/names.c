/* A lock for each key. Usage: names transient|lasting|flock|hold PREFIX COUNT
 *
 * Opens, locks and closes that many fresh names, and prints the nanoseconds for one. `hold` keeps
 * them all open instead, until its input ends. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <time.h>
#include <unistd.h>

#include "client/lib/fairlock.h"

static void use_file(const char *path)
{
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0 || flock(fd, LOCK_EX) != 0 || unlink(path) != 0 || close(fd) != 0)
        err(1, "%s", path);
}

static void use_lock(const char *name, const char *how)
{
    fairlock_options options = {.flags = strcmp(how, "transient") == 0 ? FAIRLOCK_TRANSIENT : 0};
    fairlock *lock;
    if (fairlock_open(name, &options, &lock) != 0 || fairlock_acquire(lock) != 0 ||
        fairlock_release(lock) != 0)
        errx(1, "%s", fairlock_last_error());
    if (strcmp(how, "hold") != 0)
        fairlock_close(lock);
}

int main(int count, char **words)
{
    if (count != 4)
        errx(64, "usage: names transient|lasting|flock|hold PREFIX COUNT");
    long names = strtol(words[3], NULL, 10);
    struct timespec began;
    struct timespec ended;
    clock_gettime(CLOCK_MONOTONIC, &began);
    for (long i = 0; i < names; i++) {
        char name[256];
        snprintf(name, sizeof name, "%s%ld", words[2], i);
        if (strcmp(words[1], "flock") == 0)
            use_file(name);
        else
            use_lock(name, words[1]);
    }
    clock_gettime(CLOCK_MONOTONIC, &ended);
    printf("%ld\n",
           ((ended.tv_sec - began.tv_sec) * 1000000000 + ended.tv_nsec - began.tv_nsec) / names);
    fflush(stdout);
    while (strcmp(words[1], "hold") == 0 && getchar() != EOF) {
    }
    return 0;
}
