/* A program with fork handlers of its own, which use the library. It loads the library itself, so
 * that they can be registered before the library's or after.
 *
 * Usage: forker LIBRARY before|after SCENE
 * It holds the lock L, forks, prints a line once the fork is over on both sides, and waits. Parent
 * and children end when their input does. */
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/lib/fairlock.h"

#define CALL(function) ((__typeof__(function) *)dlsym(library, #function))

static void *library;
static const char *scene;
static fairlock *held;
static pthread_mutex_t programs_own = PTHREAD_MUTEX_INITIALIZER;
static _Atomic int opened;
static _Atomic bool stop;

static bool is(const char *name)
{
    return strcmp(scene, name) == 0;
}

static void expect(bool truth)
{
    if (!truth)
        abort();
}

static fairlock *open_and_hold(const char *name)
{
    fairlock *lock;
    expect(CALL(fairlock_open)(name, NULL, &lock) == 0 && CALL(fairlock_acquire)(lock) == 0);
    return lock;
}

static void prepare(void)
{
    if (is("prepare-opens"))
        held = open_and_hold("L");
    if (is("prepare-locks"))
        pthread_mutex_lock(&programs_own);
}

static void in_parent(void)
{
    if (is("prepare-locks"))
        pthread_mutex_unlock(&programs_own);
    if (is("parent-opens"))
        CALL(fairlock_close)(open_and_hold("M"));
}

static void in_child(void)
{
    if (is("child-releases"))
        expect(CALL(fairlock_release)(held) == EBADF);
    if (is("child-closes"))
        CALL(fairlock_close)(held);
    if (is("child-opens"))
        held = open_and_hold("M");
}

/* Each lock is kept, so a child forked in the middle of any one open would hide our death. */
static void *open_many(void *unused)
{
    while (!stop && opened < 200) {
        char name[16];
        snprintf(name, sizeof name, "N%d", opened);
        pthread_mutex_lock(&programs_own);
        open_and_hold(name);
        pthread_mutex_unlock(&programs_own);
        opened++;
    }
    stop = true;
    return unused;
}

__attribute__((noreturn)) static void await_end_of_input(void)
{
    char unused;
    _exit((int)read(STDIN_FILENO, &unused, 1));
}

static void fork_and_wait_for_word(void)
{
    int ends[2];
    char word = 0;
    expect(pipe(ends) == 0);
    if (fork() == 0) {
        if (is("child-opens"))
            expect(CALL(fairlock_release)(held) == 0);
        expect(write(ends[1], &word, 1) == 1);
        await_end_of_input();
    }
    close(ends[1]);
    expect(read(ends[0], &word, 1) == 1);
    close(ends[0]);
}

int main(int count, char **words)
{
    expect(count == 4);
    bool before = strcmp(words[2], "before") == 0;
    scene = words[3];
    if (before)
        pthread_atfork(prepare, in_parent, in_child);
    library = dlopen(words[1], RTLD_NOW);
    expect(library);
    if (!is("prepare-opens"))
        held = open_and_hold("L");
    if (!before)
        pthread_atfork(prepare, in_parent, in_child);
    if (is("prepare-locks") || is("thread-opens")) {
        pthread_t thread;
        expect(pthread_create(&thread, NULL, open_many, NULL) == 0);
        for (int forks = 0; forks < 50 && !stop; forks++)
            fork_and_wait_for_word();
        stop = true;
        pthread_join(thread, NULL);
    } else {
        fork_and_wait_for_word();
    }
    printf("%d\n", opened);
    fflush(stdout);
    await_end_of_input();
}
