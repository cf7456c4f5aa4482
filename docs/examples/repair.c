/* A process is killed half way through a transfer, and the next holder rolls it back.
 *
 *     cc repair.c -o repair $(pkg-config --cflags --libs fairlock) && ./repair
 *
 * After an install with --prefix DIR, first export PKG_CONFIG_PATH=DIR/lib/pkgconfig.
 */
#include <err.h>
#include <errno.h>
#include <fairlock.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* Volatile, since a death can come between any two of these writes and their order matters. */
static volatile struct {
    int from, to;
    int saved_from, saved_to;
    bool in_transfer;
} * bank;

static fairlock *open_and_acquire(void)
{
    fairlock *lock;
    int error = fairlock_open("example-bank", NULL, &lock);
    if (!error)
        error = fairlock_acquire(lock);
    if (error == EOWNERDEAD) {
        /* A repair must be safe to repeat, since the repairer can die too. */
        if (bank->in_transfer) {
            printf("A holder died, leaving %d + %d. Rolling back.\n", bank->from, bank->to);
            bank->from = bank->saved_from;
            bank->to = bank->saved_to;
            bank->in_transfer = false;
        }
        error = fairlock_mark_consistent(lock);
    }
    if (error)
        errx(1, "%s", fairlock_last_error());
    return lock;
}

static void transfer(int amount, bool crash)
{
    fairlock *lock = open_and_acquire();
    bank->saved_from = bank->from;
    bank->saved_to = bank->to;
    bank->in_transfer = true;
    bank->from -= amount;
    if (crash)
        raise(SIGKILL);
    bank->to += amount;
    bank->in_transfer = false;
    printf("Transferred %d: %d + %d.\n", amount, bank->from, bank->to);
    fairlock_close(lock);
}

int main(void)
{
    bank = mmap(NULL, sizeof *bank, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (bank == MAP_FAILED)
        err(1, "mmap");
    bank->from = 100;
    if (fork() == 0)
        transfer(30, true);
    wait(NULL);
    transfer(10, false);
    return 0;
}
