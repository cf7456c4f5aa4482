/* Processes move money between accounts, and are killed at random. Each locks only the two accounts
 * that it needs, and repairs those that it is told to. The sum stays the same.
 *
 *     cc transfers.c -o transfers $(pkg-config --cflags --libs fairlock) && ./transfers
 *
 * After an install with --prefix DIR, first export PKG_CONFIG_PATH=DIR/lib/pkgconfig.
 */
#include <err.h>
#include <errno.h>
#include <fairlock.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    ACCOUNTS = 100,
    TELLERS = 4,
    KILLS = 100,
};

/* The next holder may have only one of a torn transfer's accounts. So each account says how to undo
 * it, and one store, to `finished`, decides for both whether that is needed. */
struct account {
    long balance;
    long before;
    int teller;
    long transfer; /* that teller's number for it; 0 while it is being written */
};

/* Volatile, since a death can come between any two of these writes and their order matters. */
static volatile struct {
    struct account accounts[ACCOUNTS];
    long finished[TELLERS + KILLS];
} * bank;

static void check(int error)
{
    if (error)
        errx(1, "%s", fairlock_last_error());
}

static fairlock *open_bank(void)
{
    fairlock *lock;
    check(fairlock_open("example-accounts", &(fairlock_options){.algorithm = "keyed"}, &lock));
    return lock;
}

/* It is safe to repeat, since the repairer can die too. */
static void repair(volatile struct account *account)
{
    if (account->transfer > bank->finished[account->teller])
        account->balance = account->before;
    account->transfer = 0;
}

static void add(volatile struct account *account, long amount, int teller, long transfer)
{
    account->transfer = 0;
    account->before = account->balance;
    account->teller = teller;
    account->transfer = transfer;
    account->balance = account->before + amount;
}

static void work(int teller)
{
    fairlock *lock = open_bank();
    srandom((unsigned)teller);
    for (long transfer = 1;; transfer++) {
        long from = random() % ACCOUNTS;
        long pair[] = {from, (from + 1 + random() % (ACCOUNTS - 1)) % ACCOUNTS};
        fairlock_key keys[] = {{&pair[0], sizeof *pair}, {&pair[1], sizeof *pair}};
        check(fairlock_select(lock, keys, 2));
        int error = fairlock_acquire(lock);
        for (uint32_t i = 0; error == EOWNERDEAD && i < 2; i++) {
            if (fairlock_key_is_damaged(lock, i))
                repair(&bank->accounts[pair[i]]);
        }
        check(error == EOWNERDEAD ? fairlock_mark_consistent(lock) : error);
        add(&bank->accounts[pair[0]], -10, teller, transfer);
        usleep(100); /* so that most kills come half way */
        add(&bank->accounts[pair[1]], 10, teller, transfer);
        bank->finished[teller] = transfer;
        check(fairlock_release(lock));
    }
}

/* With no keys selected, a turn has them all. */
static long sum_up(fairlock *lock)
{
    long sum = 0;
    int error = fairlock_acquire(lock);
    check(error == EOWNERDEAD ? 0 : error);
    for (int i = 0; i < ACCOUNTS; i++) {
        if (error == EOWNERDEAD)
            repair(&bank->accounts[i]);
        sum += bank->accounts[i].balance;
    }
    check(fairlock_mark_consistent(lock));
    check(fairlock_release(lock));
    return sum;
}

static pid_t pids[TELLERS + KILLS];

static void hire(int teller)
{
    pids[teller] = fork();
    if (pids[teller] < 0)
        err(1, "fork");
    if (pids[teller] == 0)
        work(teller);
}

static void fire(int teller)
{
    int status;
    do
        usleep(1000);
    while (bank->finished[teller] == 0);
    kill(pids[teller], SIGKILL);
    if (waitpid(pids[teller], &status, 0) < 0 || !WIFSIGNALED(status))
        errx(1, "a teller failed");
}

int main(void)
{
    bank = mmap(NULL, sizeof *bank, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (bank == MAP_FAILED)
        err(1, "mmap");
    for (int i = 0; i < ACCOUNTS; i++)
        bank->accounts[i].balance = 1000;
    int tellers[TELLERS];
    for (int i = 0; i < TELLERS; i++)
        hire(tellers[i] = i);
    for (int i = TELLERS; i < TELLERS + KILLS; i++) {
        long chosen = random() % TELLERS;
        fire(tellers[chosen]);
        hire(tellers[chosen] = i);
    }
    for (int i = 0; i < TELLERS; i++)
        fire(tellers[i]);
    fairlock *lock = open_bank();
    printf("After %d kills the sum is %ld.\n", TELLERS + KILLS, sum_up(lock));
    fairlock_close(lock);
    return 0;
}
