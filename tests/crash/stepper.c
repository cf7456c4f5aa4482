#include "tests/crash/stepper.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/unit.h"

enum {
    CUE = SIGUSR1,
    END = SIGUSR2,
    LONGEST_PATH = 200000,
    FIRST_VISITS = 20,
    LAST_VISITS = 3,
    LIBC_SAMPLE = 16,
    VDSO_SIZE = 8192,
    BREAKPOINT = 0xCC,
};

#ifdef __x86_64__
#define PROGRAM_COUNTER offsetof(struct user, regs.rip)
#else
#define PROGRAM_COUNTER SIZE_MAX
#endif

bool stepper_is_supported(void)
{
    return PROGRAM_COUNTER != SIZE_MAX;
}

static size_t number_in(const char *variable, size_t otherwise)
{
    const char *text = getenv(variable);
    return text ? strtoul(text, NULL, 10) : otherwise;
}

bool stepper_is_in_shard(size_t test)
{
    return test % number_in("TEST_TOTAL_SHARDS", 1) == number_in("TEST_SHARD_INDEX", 0);
}

void stepper_prepare(void)
{
    const char *status_file = getenv("TEST_SHARD_STATUS_FILE");
    if (status_file)
        close(creat(status_file, 0644));
    /* Tracer and child take turns, which is several times quicker on one processor. Shards that
     * chose for themselves could all choose the same. */
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) != 0)
        return;
    size_t wanted = number_in("TEST_SHARD_INDEX", (size_t)getpid()) % (size_t)CPU_COUNT(&allowed);
    for (size_t each = 0, seen = 0; each < CPU_SETSIZE; each++) {
        if (CPU_ISSET(each, &allowed) && seen++ != wanted)
            CPU_CLR(each, &allowed);
    }
    sched_setaffinity(0, sizeof allowed, &allowed);
}

void stepper_begin(void)
{
    signal(CUE, SIG_IGN); /* a tracer hears of these all the same */
    signal(END, SIG_IGN);
    if (ptrace(PTRACE_TRACEME, 0, 0L, 0L) != 0)
        _exit(1);
    kill(getpid(), SIGSTOP);
}

void stepper_cue(void)
{
    kill(getpid(), CUE);
}

void stepper_end(void)
{
    kill(getpid(), END);
    _exit(0);
}

static int await_stop(const struct tracee *child)
{
    int status;
    assert_int_equal(waitpid(child->pid, &status, 0), child->pid);
    assert_true(WIFSTOPPED(status));
    return WSTOPSIG(status);
}

void stepper_attach(const struct tracee *child)
{
    assert_int_equal(await_stop(child), SIGSTOP);
    assert_int_equal(ptrace(PTRACE_SETOPTIONS, child->pid, 0L, (long)PTRACE_O_EXITKILL), 0);
}

/* True at a trap, false at the end of the script. */
static bool resume(const struct tracee *child, enum __ptrace_request how)
{
    for (;;) {
        assert_int_equal(ptrace(how, child->pid, 0L, 0L), 0);
        int signal_number = await_stop(child);
        if (signal_number != CUE) {
            assert_true(signal_number == SIGTRAP || signal_number == END);
            return signal_number == SIGTRAP;
        }
        child->on_cue();
    }
}

static uintptr_t position(const struct tracee *child)
{
    return (uintptr_t)ptrace(PTRACE_PEEKUSER, child->pid, PROGRAM_COUNTER, 0L);
}

/* A `rep` instruction traps once for each repeat, but a breakpoint sees it once. */
static bool step_over(const struct tracee *child, uintptr_t address)
{
    bool running = true;
    while (running && position(child) == address)
        running = resume(child, PTRACE_SINGLESTEP);
    return running;
}

static size_t visits(const struct path *path, uintptr_t address, size_t from, size_t to)
{
    size_t count = 0;
    for (size_t i = from; i < to; i++)
        count += path->addresses[i] == address;
    return count;
}

/* Backwards, since most steps are in a short loop. */
static bool is_new(const struct path *path, size_t step)
{
    size_t earlier = step;
    while (earlier > 0 && path->addresses[earlier - 1] != path->addresses[step])
        earlier--;
    return earlier == 0;
}

struct path stepper_record(const struct tracee *child)
{
    struct path path = {.addresses = calloc(LONGEST_PATH, sizeof(uintptr_t))};
    uintptr_t address;
    do {
        assert_true(path.count < LONGEST_PATH);
        address = position(child);
        /* Reading the clock changes nothing, and under stepping it retries unpredictably. */
        if (address - getauxval(AT_SYSINFO_EHDR) >= VDSO_SIZE)
            path.addresses[path.count++] = address;
    } while (step_over(child, address));
    path.count--; /* the last is behind the signal that ends the script */
    path.last_new = calloc(LONGEST_PATH, sizeof *path.last_new);
    for (size_t step = 1; step < path.count; step++)
        path.last_new[step] = is_new(&path, step) ? step : path.last_new[step - 1];
    return path;
}

static bool is_repetition(const struct path *path, size_t step)
{
    uintptr_t address = path->addresses[step];
    return visits(path, address, 0, step) >= FIRST_VISITS &&
           visits(path, address, step + 1, path->count) >= LAST_VISITS;
}

static bool is_system_call(const struct path *path, size_t step)
{
    /* The child is a fork of ours, so its code is at the same addresses. */
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return memcmp((const void *)path->addresses[step], "\x0f\x05", 2) == 0;
}

bool stepper_is_worth_trying(const struct path *path, size_t step, bool is_sampling)
{
    extern const char __executable_start[], etext[];
    uintptr_t address = path->addresses[step];
    bool is_ours = address >= (uintptr_t)__executable_start && address < (uintptr_t)etext;
    return (!is_sampling || is_ours || step % LIBC_SAMPLE == 0 || is_system_call(path, step) ||
            is_system_call(path, step - 1)) &&
           !is_repetition(path, step);
}

/* Runs on from step `from`, which the child is at. */
static bool run_between(const struct tracee *child, const struct path *path, size_t from, size_t to)
{
    uintptr_t address = path->addresses[to];
    size_t earlier_visits = visits(path, address, from, to);
    long code = ptrace(PTRACE_PEEKTEXT, child->pid, address, 0L);
    for (;;) {
        assert_int_equal(ptrace(PTRACE_POKETEXT, child->pid, address, (code & ~0xFFL) | BREAKPOINT),
                         0);
        bool trapped = resume(child, PTRACE_CONT);
        ptrace(PTRACE_POKETEXT, child->pid, address, code);
        if (!trapped)
            return false;
        ptrace(PTRACE_POKEUSER, child->pid, PROGRAM_COUNTER, address);
        if (earlier_visits-- == 0)
            return true;
        if (!step_over(child, address))
            return false;
    }
}

bool stepper_run_to(const struct tracee *child, const struct path *path, size_t step)
{
    /* Each earlier visit costs two traps. The nearest instruction that is new takes only one. */
    size_t landmark = path->last_new[step];
    if (visits(path, path->addresses[step], 0, landmark) == 0)
        landmark = 0;
    return (landmark == 0 || run_between(child, path, 0, landmark)) &&
           run_between(child, path, landmark, step);
}

void stepper_let_go(const struct tracee *child)
{
    assert_int_equal(ptrace(PTRACE_DETACH, child->pid, 0L, 0L), 0);
}

void stepper_kill(const struct tracee *child)
{
    int status;
    assert_int_equal(kill(child->pid, SIGKILL), 0);
    assert_int_equal(waitpid(child->pid, &status, 0), child->pid);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}
