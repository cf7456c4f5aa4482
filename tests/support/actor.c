/* A client that tests drive: one command a line on standard input, one answer a line on standard
 * output. An answer is "OK" or an errno name, then a space and any detail. SIGUSR1 cancels, and
 * SIGUSR2 merely interrupts. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/lib/handle.h"
#include "shm/queue/selection.h"

enum {
    HANDLES = 2048,
    MOST_THREADS = 16,
};

static fairlock *handles[HANDLES];
static fairlock **current = handles;
static char *name;
static char detail[64];

static void on_signal(int number)
{
    if (number == SIGUSR1)
        fairlock_cancel(*current); /* NOLINT(bugprone-signal-handler) */
}

static char *word(void)
{
    char *next = strtok(NULL, " \n");
    return next ? next : "";
}

static uint64_t number(void)
{
    return strtoull(word(), NULL, 0);
}

/* open NAME [KEY VALUE]... */
static int open_lock(void)
{
    fairlock_options options = FAIRLOCK_OPTIONS_INIT;
    bool plain = true;
    bool study = false;
    free(name);
    name = strdup(word());
    for (char *key; *(key = word()); plain = false) {
        if (strcmp(key, "algorithm") == 0)
            options.algorithm = word();
        else if (strcmp(key, "label") == 0)
            options.label = word();
        else if (strcmp(key, "capacity") == 0)
            options.capacity = (uint32_t)number();
        else if (strcmp(key, "permits") == 0)
            options.permits = (uint32_t)number();
        else if (strcmp(key, "take") == 0)
            options.take = (uint32_t)number();
        else if (strcmp(key, "flags") == 0)
            options.flags = (uint32_t)number();
        else if (strcmp(key, "study") == 0)
            study = number();
        else
            abort();
    }
    int result = study ? fl_handle_open(name, &options, FL_FOR_STUDY, current)
                       : fairlock_open(name, plain ? NULL : &options, current);
    if (result == 0)
        sprintf(detail, "%u", fairlock_id(*current));
    return result;
}

static volatile uint64_t *counter_in(const char *path)
{
    static uint64_t private_counter;
    if (!*path)
        return &private_counter;
    int fd = open(path, O_RDWR | O_CLOEXEC);
    void *counter = mmap(NULL, sizeof(uint64_t), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    return counter;
}

/* Increments the counter, unprotected but for the lock. */
static int count(fairlock *lock, uint64_t turns, volatile uint64_t *counter)
{
    for (uint64_t turn = 0; turn < turns; turn++) {
        int result = fairlock_acquire(lock);
        if (result != 0)
            return result;
        uint64_t before = *counter;
        for (volatile int work = 0; work < 30;)
            work = work + 1;
        *counter = before + 1;
        fairlock_release(lock);
    }
    return 0;
}

/* enter_untimed MILLISECONDS: takes turns until one is untimed, and stays in that. Its run is
 * stretched by so much, so that only the mark can show an intruder. The detail is the count. */
static int enter_untimed(void)
{
    struct fl_member *member = &(*current)->member;
    uint64_t stretch_ns = number() * FL_MILLISECOND;
    int turns = 1;
    int result;
    for (; (result = fairlock_acquire(*current)) == 0 && !member->run.turns_left; turns++)
        fairlock_release(*current);
    member->run.ticks += stretch_ns / FL_LONGEST_TICK_NS;
    member->slot->enter_ns += stretch_ns;
    sprintf(detail, "%d", turns);
    return result;
}

/* churn|hoard PREFIX NAMES TIMES FLAGS [FILE]: opens each name in turn, and counts once under it.
 * `churn` then closes it. */
static int use_many(bool closes)
{
    const char *prefix = word();
    uint64_t names = number();
    uint64_t times = number();
    fairlock_options options = {.flags = (uint32_t)number()};
    volatile uint64_t *counter = counter_in(word());
    for (uint64_t i = 0; i < times; i++) {
        char each[64];
        fairlock **lock = &handles[closes ? 0 : i % HANDLES];
        snprintf(each, sizeof each, "%s%" PRIu64, prefix, i % names);
        int result = fairlock_open(each, &options, lock);
        result = result ? result : count(*lock, 1, counter);
        if (result)
            return result;
        if (closes) {
            fairlock_close(*lock);
            *lock = NULL;
        }
    }
    return 0;
}

/* share TURNS FILE: in each turn, marks the file's byte for each of our permit numbers. */
static int share_out(void)
{
    uint64_t turns = number();
    volatile _Atomic uint8_t *marks = (volatile void *)counter_in(word());
    for (uint64_t turn = 0; turn < turns; turn++) {
        uint32_t numbers[8];
        int result = fairlock_acquire(*current);
        uint32_t held = fairlock_permits(*current, numbers, 8);
        for (uint32_t i = 0; i < held; i++)
            result = atomic_exchange(&marks[numbers[i]], 1) ? EEXIST : result;
        sched_yield();
        for (uint32_t i = 0; i < held; i++)
            marks[numbers[i]] = 0;
        if (result)
            return result;
        sprintf(detail, "%u", held);
        fairlock_release(*current);
    }
    return 0;
}

struct errand {
    pthread_t thread;
    uint64_t turns;
    const char *path;
    int result;
};

static void *count_in_thread(void *argument)
{
    struct errand *errand = argument;
    fairlock *lock;
    errand->result = fairlock_open(name, NULL, &lock);
    if (errand->result == 0)
        errand->result = count(lock, errand->turns, counter_in(errand->path));
    fairlock_close(lock);
    return NULL;
}

/* threads COUNT TURNS [FILE] */
static int count_in_threads(void)
{
    struct errand errands[MOST_THREADS];
    uint64_t threads = number();
    struct errand each = {.turns = number()};
    each.path = word();
    for (uint64_t i = 0; i < threads; i++) {
        errands[i] = each;
        pthread_create(&errands[i].thread, NULL, count_in_thread, &errands[i]);
    }
    int result = 0;
    for (uint64_t i = 0; i < threads; i++) {
        pthread_join(errands[i].thread, NULL);
        result = result ? result : errands[i].result;
    }
    return result;
}

static void *take_a_turn(void *lock)
{
    if (fairlock_acquire(lock) != 0 || fairlock_release(lock) != 0)
        abort();
    return NULL;
}

static int start_background_turn(void)
{
    pthread_t thread;
    int result = pthread_create(&thread, NULL, take_a_turn, *current);
    return result ? result : pthread_detach(thread);
}

/* The child answers, and takes the commands until "quit" or the parent's death and beyond. */
static int fork_and_hand_over(void)
{
    int status = 0;
    pid_t child = fork();
    if (child == 0)
        sprintf(detail, "%d", getpid());
    else if (waitpid(child, &status, 0) != child || status != 0)
        return ECHILD;
    return 0;
}

/* As a daemon does. The file "log" then has the lowest numbers. */
static int close_descriptors(void)
{
    for (int fd = STDERR_FILENO + 1; fd < 256; fd++)
        close(fd);
    for (int count = 0; count < 12; count++) {
        if (open("log", O_RDWR | O_CREAT, 0600) < 0)
            return errno;
    }
    return 0;
}

/* Any but those that we talk with now kills the process. */
static int forbid_system_calls(void)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_read, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_write, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof rules / sizeof *rules, rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0)
        return errno;
    return 0;
}

static void *serve(void *main_thread);

/* Hands the commands to another thread, which answers once the main one has gone. */
static int end_main_thread(void)
{
    static pthread_t main_thread;
    pthread_t heir;
    main_thread = pthread_self();
    pthread_create(&heir, NULL, serve, &main_thread);
    pthread_exit(NULL);
}

static int acquire(const char *verb)
{
    bool shared = strncmp(verb, "shared_", strlen("shared_")) == 0;
    verb += shared ? strlen("shared_") : 0;
    if (strcmp(verb, "acquire") == 0)
        return (shared ? fairlock_acquire_shared : fairlock_acquire)(*current);
    if (strcmp(verb, "try") == 0)
        return (shared ? fairlock_try_acquire_shared : fairlock_try_acquire)(*current);
    if (strcmp(verb, "request") == 0)
        return (shared ? fairlock_request_shared : fairlock_request)(*current);
    if (strcmp(verb, "for") == 0)
        return (shared ? fairlock_acquire_shared_for : fairlock_acquire_for)(*current, number());
    if (strcmp(verb, "until") != 0)
        abort();
    return (shared ? fairlock_acquire_shared_until : fairlock_acquire_until)(*current, number());
}

/* As an event loop would, with no timer. The detail is how often it woke. */
static int await_by_descriptor(void)
{
    int result = EINPROGRESS;
    for (int wakes = 1; result == EINPROGRESS; wakes++) {
        struct pollfd due = {.events = POLLIN};
        int error = fairlock_descriptor(*current, &due.fd);
        if (error)
            return error;
        poll(&due, 1, -1);
        result = fairlock_await(*current, 0);
        sprintf(detail, "%d", wakes);
    }
    return result;
}

static int describe_descriptor(void)
{
    struct pollfd due = {.events = POLLIN};
    int error = fairlock_descriptor(*current, &due.fd);
    sprintf(detail, "%d %s", due.fd, poll(&due, 1, 0) ? "readable" : "quiet");
    return error;
}

static int select_keys(void)
{
    fairlock_key keys[FAIRLOCK_MAX_KEYS + 1];
    uint32_t count = 0;
    for (const char *key; count <= FAIRLOCK_MAX_KEYS && *(key = word()); count++)
        keys[count] = (fairlock_key){key, strlen(key)};
    return fairlock_select(*current, keys, count);
}

/* each_key COUNT: tries that many different keys, one at a time. */
static int try_each_key(void)
{
    int result = 0;
    for (uint64_t key = number(); key > 0 && !result; key--) {
        result = fairlock_select(*current, &(fairlock_key){&key, sizeof key}, 1);
        result = result ? result : fairlock_try_acquire(*current);
        result = result ? result : fairlock_release(*current);
    }
    return result;
}

/* shuffle TURNS SEED ACCOUNTS KEYS SIZE FILE: each turn marks the file's byte for each of its keys.
 * One turn in four is shared, and one in a hundred has every key. */
static int shuffle_keys(void)
{
    static unsigned texts[FAIRLOCK_MAX_KEYS][FL_MAX_KEY_SIZE / sizeof(unsigned)];
    uint64_t turns = number();
    unsigned seed = (unsigned)number();
    unsigned accounts = (unsigned)number();
    uint32_t count = (uint32_t)number();
    size_t size = (size_t)number();
    volatile uint8_t *marks = (volatile void *)counter_in(word());
    int result = 0;
    for (; turns > 0 && !result; turns--) {
        fairlock_key keys[FAIRLOCK_MAX_KEYS];
        for (uint32_t i = 0; i < count; i++) {
            texts[i][0] = (unsigned)rand_r(&seed) % accounts;
            keys[i] = (fairlock_key){texts[i], size};
        }
        bool shared = turns % 4 == 1;
        result = fairlock_select(*current, keys, turns % 100 ? count : 0);
        result = result ? result : (shared ? fairlock_acquire_shared : fairlock_acquire)(*current);
        for (uint32_t i = 0; i < count; i++)
            result = marks[texts[i][0]] ? EEXIST : result;
        for (uint32_t i = 0; i < count && !shared; i++)
            marks[texts[i][0]] = 1;
        if (turns % 8 == 0)
            sched_yield();
        for (uint32_t i = 0; i < count && !shared; i++)
            marks[texts[i][0]] = 0;
        fairlock_release(*current);
    }
    return result;
}

static int use_keys(const char *verb)
{
    const struct fl_member *member = &(*current)->member;
    if (strcmp(verb, "select") == 0)
        return select_keys();
    if (strcmp(verb, "each_key") == 0)
        return try_each_key();
    if (strcmp(verb, "shuffle") == 0)
        return shuffle_keys();
    if (strcmp(verb, "damaged") == 0) {
        for (uint32_t i = 0; i < FAIRLOCK_MAX_KEYS; i++)
            sprintf(detail + i, "%d", fairlock_key_is_damaged(*current, i));
    } else if (strcmp(verb, "hide") == 0) {
        /* Two seeded faults: its flags are lost, or stay up though it has left. */
        fl_shards_lower(&member->segment, member->contender.id);
    } else if (strcmp(verb, "haunt") == 0) {
        *member->contender.own.claim = fl_ticket(FL_LABEL_ALONE, false) | FL_TICKET_PASSABLE;
        member->slot->patience = 0;
        fl_shards_raise(&member->segment, member->contender.id);
    } else {
        return acquire(verb);
    }
    return 0;
}

static int go_on_with_request(const char *verb)
{
    if (strcmp(verb, "await") == 0)
        return fairlock_await(*current, number());
    if (strcmp(verb, "poll") == 0)
        return await_by_descriptor();
    if (strcmp(verb, "descriptor") == 0)
        return describe_descriptor();
    if (strcmp(verb, "withdraw") == 0)
        return fairlock_withdraw(*current);
    if (strcmp(verb, "ahead") == 0)
        return sprintf(detail, "%u", fairlock_ahead(*current)) < 0;
    if (strcmp(verb, "is_busy") == 0)
        return sprintf(detail, "%d", fairlock_is_busy(*current)) < 0;
    if (strcmp(verb, "assign") == 0)
        return fairlock_assign(*current, (uint32_t)number());
    if (strcmp(verb, "use_file") == 0)
        return fairlock_use_file(*current, open(word(), O_RDONLY));
    return use_keys(verb);
}

static int obey(const char *verb)
{
    if (strcmp(verb, "open") == 0)
        return open_lock();
    if (strcmp(verb, "release") == 0)
        return fairlock_release(*current);
    if (strcmp(verb, "consistent") == 0)
        return fairlock_mark_consistent(*current);
    if (strcmp(verb, "churn") == 0 || strcmp(verb, "hoard") == 0)
        return use_many(*verb == 'c');
    if (strcmp(verb, "permit") == 0)
        return sprintf(detail, "%d", fairlock_permit(*current)) < 0;
    if (strcmp(verb, "untimed") == 0)
        return sprintf(detail, "%" PRIu64, (*current)->member.untimed) < 0;
    if (strcmp(verb, "enter_untimed") == 0)
        return enter_untimed();
    if (strcmp(verb, "share") == 0)
        return share_out();
    if (strcmp(verb, "remove") == 0)
        return fairlock_remove(word(), NULL);
    if (strcmp(verb, "threads") == 0)
        return count_in_threads();
    if (strcmp(verb, "background") == 0)
        return start_background_turn();
    if (strcmp(verb, "forbid_system_calls") == 0)
        return forbid_system_calls();
    if (strcmp(verb, "close_descriptors") == 0)
        return close_descriptors();
    if (strcmp(verb, "mlockall") == 0)
        return mlockall(MCL_CURRENT | MCL_FUTURE) == 0 ? 0 : errno;
    if (strcmp(verb, "end_main_thread") == 0)
        return end_main_thread();
    if (strcmp(verb, "fork") == 0)
        return fork_and_hand_over();
    if (strcmp(verb, "count") == 0) {
        uint64_t turns = number();
        return count(*current, turns, counter_in(word()));
    }
    if (strcmp(verb, "use") == 0) {
        current = &handles[number() % HANDLES];
    } else if (strcmp(verb, "cancel") == 0) {
        fairlock_cancel(*current);
    } else if (strcmp(verb, "close") == 0) {
        fairlock_close(*current);
        *current = NULL;
    } else if (strcmp(verb, "cheat") == 0) {
        /* A seeded fault: a slice of so many entries, that never runs out of time. */
        (*current)->member.contender.slice =
            (struct fl_slice){.entries_left = (uint32_t)number(), .began_ns = FL_FOREVER};
    } else if (strcmp(verb, "unstamp") == 0) {
        /* As if it had been stopped between reading the time of its entry and storing it. */
        struct fl_slot *slot = (*current)->member.slot;
        slot->enter_ns = 0;
        slot->progress = (slot->progress & ~(uint64_t)FL_PROGRESS_PHASE) | FL_ENTERING;
    } else if (strcmp(verb, "quit") == 0) {
        _exit(0);
    } else {
        return go_on_with_request(verb);
    }
    return 0;
}

/* musl has no strerrorname_np. */
static const char *result_name(int result)
{
#define NAMED(error) [error] = #error
    static const char *const names[] = {
        "OK",          NAMED(E2BIG),     NAMED(EACCES),       NAMED(EBADF),
        NAMED(EBUSY),  NAMED(ECANCELED), NAMED(EDEADLK),      NAMED(EEXIST),
        NAMED(EINVAL), NAMED(EMFILE),    NAMED(ENAMETOOLONG), NAMED(ENOENT),
        NAMED(ENOLCK), NAMED(ENOMEM),    NAMED(ENOSPC),       NAMED(EOWNERDEAD),
        NAMED(EPERM),  NAMED(EPROTO),    NAMED(ESTALE),       NAMED(ETIMEDOUT),
        NAMED(EUSERS), NAMED(EALREADY),  NAMED(EINPROGRESS)};
    bool is_named = (size_t)result < sizeof names / sizeof *names && names[result];
    return is_named ? names[result] : strerror(result);
}

static void *serve(void *main_thread)
{
    if (main_thread && pthread_join(*(pthread_t *)main_thread, NULL) == 0)
        puts("OK");
    for (char line[4096]; !feof(stdin);) {
        if (!fgets(line, sizeof line, stdin))
            continue;
        detail[0] = '\0';
        int result = obey(strtok(line, " \n"));
        printf("%s %s\n", result_name(result), result ? fairlock_last_error() : detail);
    }
    _exit(0);
}

int main(void)
{
    struct sigaction action = {.sa_handler = on_signal};
    sigaction(SIGUSR1, &action, NULL);
    sigaction(SIGUSR2, &action, NULL);
    setvbuf(stdin, NULL, _IONBF, 0);
    setlinebuf(stdout);
    serve(NULL);
}
