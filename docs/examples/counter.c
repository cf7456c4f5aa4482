/* Four processes increment one counter in shared memory.
 *
 *     cc counter.c -o counter $(pkg-config --cflags --libs fairlock) && ./counter
 *
 * After an install with --prefix DIR, first export PKG_CONFIG_PATH=DIR/lib/pkgconfig.
 */
#include <errno.h>
#include <fairlock.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PROCESSES = 4,
    TURNS = 10000,
};

static int count(long *counter)
{
    /* Each process opens a handle of its own: one does not survive fork. */
    fairlock *lock;
    int error = fairlock_open("example-counter", NULL, &lock);
    for (int turn = 0; !error && turn < TURNS; turn++) {
        error = fairlock_acquire(lock);
        /* A holder died inside. We have the lock, and one word cannot be half written. */
        if (error == EOWNERDEAD)
            error = fairlock_mark_consistent(lock);
        if (!error) {
            ++*counter;
            error = fairlock_release(lock);
        }
    }
    if (error)
        fprintf(stderr, "counter: %s\n", fairlock_last_error());
    fairlock_close(lock);
    return error != 0;
}

int main(void)
{
    long *counter =
        mmap(NULL, sizeof *counter, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (counter == MAP_FAILED)
        return 1;
    for (int i = 0; i < PROCESSES; i++) {
        if (fork() == 0)
            _exit(count(counter));
    }
    for (int i = 0, status; i < PROCESSES; i++) {
        if (wait(&status) < 0 || status != 0)
            return 1;
    }
    printf("The counter is %ld.\n", *counter);
    return 0;
}
