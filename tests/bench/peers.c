#include "tests/bench/peers.h"

#include <err.h>
#include <errno.h>
#include <linux/futex.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/sem.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "client/lib/fairlock.h"

void *shared_memory(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(memory != MAP_FAILED, "mmap");
    return memory;
}

static void attach_nothing(unsigned index)
{
    (void)index;
}

static fairlock_options options = FAIRLOCK_OPTIONS_INIT;
static fairlock *handle;
static char lock_name[64];

static void fair_create(const char *name, unsigned processes)
{
    (void)processes;
    const char *capacity = strchr(name, ':');
    options.algorithm = strndup(name, strcspn(name, ":"));
    options.capacity = capacity ? (uint32_t)strtoul(capacity + 1, NULL, 10) : 0;
    snprintf(lock_name, sizeof lock_name, "bench-%d", getpid());
}

static void fair_attach(unsigned index)
{
    (void)index;
    if (fairlock_open(lock_name, &options, &handle) != 0)
        errx(1, "%s", fairlock_last_error());
}

static void fair_lock(void)
{
    int result = fairlock_acquire(handle);
    if (result != 0)
        require(result == EOWNERDEAD && fairlock_mark_consistent(handle) == 0, "acquire");
}

static void fair_unlock(void)
{
    require(fairlock_release(handle) == 0, "release");
}

static pthread_mutex_t *mutex;

static void mutex_create(const char *name, unsigned processes)
{
    (void)processes;
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    if (strcmp(name, "pi-mutex") == 0)
        pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
    mutex = shared_memory(sizeof *mutex);
    require(pthread_mutex_init(mutex, &attributes) == 0, "pthread_mutex_init");
}

static void mutex_lock(void)
{
    int result = pthread_mutex_lock(mutex);
    if (result != 0)
        require(result == EOWNERDEAD && pthread_mutex_consistent(mutex) == 0, "mutex lock");
}

static void mutex_unlock(void)
{
    require(pthread_mutex_unlock(mutex) == 0, "mutex unlock");
}

static int file;

static void file_create(const char *name, unsigned processes)
{
    (void)processes;
    file = memfd_create(name, 0);
}

static void file_attach(unsigned index)
{
    (void)index;
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    file = open(path, O_RDWR);
}

static void file_lock(void)
{
    require(flock(file, LOCK_EX) == 0, "flock");
}

static void file_unlock(void)
{
    require(flock(file, LOCK_UN) == 0, "flock");
}

static sem_t *semaphore;

static void posix_create(const char *name, unsigned processes)
{
    (void)name, (void)processes;
    semaphore = shared_memory(sizeof *semaphore);
    require(sem_init(semaphore, 1, 1) == 0, "sem_init");
}

static void posix_lock(void)
{
    require(sem_wait(semaphore) == 0, "sem_wait");
}

static void posix_unlock(void)
{
    require(sem_post(semaphore) == 0, "sem_post");
}

static int semaphore_set;

static void sysv_create(const char *name, unsigned processes)
{
    (void)name, (void)processes;
    semaphore_set = semget(IPC_PRIVATE, 1, 0600);
    require(semctl(semaphore_set, 0, SETVAL, 1) == 0, "semctl");
}

static void sysv_lock(void)
{
    require(semop(semaphore_set, &(struct sembuf){0, -1, SEM_UNDO}, 1) == 0, "semop");
}

static void sysv_unlock(void)
{
    require(semop(semaphore_set, &(struct sembuf){0, 1, SEM_UNDO}, 1) == 0, "semop");
}

static void sysv_destroy(void)
{
    semctl(semaphore_set, 0, IPC_RMID);
}

static struct customer {
    _Atomic bool choosing;
    _Atomic uint64_t number;
} * customers;
static unsigned customer_count;
static unsigned self;

static void textbook_create(const char *name, unsigned processes)
{
    (void)name;
    customers = shared_memory(processes * sizeof *customers);
    customer_count = processes;
}

static void textbook_attach(unsigned index)
{
    self = index;
}

static void textbook_lock(void)
{
    uint64_t own = 1;
    customers[self].choosing = true;
    for (unsigned i = 0; i < customer_count; i++) {
        uint64_t number = customers[i].number;
        own = number >= own ? number + 1 : own;
    }
    customers[self].number = own;
    customers[self].choosing = false;
    for (unsigned i = 0; i < customer_count; i++) {
        while (customers[i].choosing) {
        }
        for (uint64_t number;
             (number = customers[i].number) && (number < own || (number == own && i < self));) {
        }
    }
}

static void textbook_unlock(void)
{
    customers[self].number = 0;
}

/* The floor for strict order: a ticket lock that survives no death and keeps no record. */
enum {
    PLACES = 4096,
    SPINNERS = 2,
    SPIN_ROUNDS = 300,
};

static struct {
    alignas(128) _Atomic uint32_t next;
    alignas(128) _Atomic uint32_t serving;
    alignas(128) _Atomic uint32_t is_asleep[PLACES];
} * queue;

static void queue_create(const char *name, unsigned processes)
{
    (void)name, (void)processes;
    queue = shared_memory(sizeof *queue);
}

static void queue_lock(void)
{
    uint32_t ticket = queue->next++;
    _Atomic uint32_t *is_asleep = &queue->is_asleep[ticket % PLACES];
    for (uint32_t spins = 0, ahead; (ahead = ticket - queue->serving) != 0;) {
        if (ahead <= SPINNERS && spins++ < SPIN_ROUNDS) {
#ifdef __x86_64__
            __builtin_ia32_pause();
#endif
            continue;
        }
        *is_asleep = 1;
        if (ticket - queue->serving == ahead)
            syscall(SYS_futex, is_asleep, FUTEX_WAIT, 1, NULL, NULL, 0);
        *is_asleep = spins = 0;
    }
}

static void queue_unlock(void)
{
    uint32_t next = ++queue->serving;
    for (uint32_t ticket = next; ticket != next + SPINNERS; ticket++) {
        _Atomic uint32_t *is_asleep = &queue->is_asleep[ticket % PLACES];
        if (*is_asleep && atomic_exchange(is_asleep, 0))
            syscall(SYS_futex, is_asleep, FUTEX_WAKE, 1, NULL, NULL, 0);
    }
}

const struct peer *peer_named(const char *name)
{
    static const struct peer peers[] = {
        {"bakery", fair_create, fair_attach, fair_lock, fair_unlock, NULL},
        {"sliced", fair_create, fair_attach, fair_lock, fair_unlock, NULL},
        {"filter", fair_create, fair_attach, fair_lock, fair_unlock, NULL},
        {"mutex", mutex_create, attach_nothing, mutex_lock, mutex_unlock, NULL},
        {"pi-mutex", mutex_create, attach_nothing, mutex_lock, mutex_unlock, NULL},
        {"flock", file_create, file_attach, file_lock, file_unlock, NULL},
        {"posix-sem", posix_create, attach_nothing, posix_lock, posix_unlock, NULL},
        {"sysv-sem", sysv_create, attach_nothing, sysv_lock, sysv_unlock, sysv_destroy},
        {"queue", queue_create, attach_nothing, queue_lock, queue_unlock, NULL},
        {"textbook", textbook_create, textbook_attach, textbook_lock, textbook_unlock, NULL},
    };
    for (size_t i = 0; i < sizeof peers / sizeof *peers; i++) {
        if (strncmp(name, peers[i].name, strcspn(name, ":")) == 0)
            return &peers[i];
    }
    errx(64, "unknown peer %s", name);
}
