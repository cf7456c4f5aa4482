#include "tests/crash/stage.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "shm/turn/run.h"
#include "shm/turn/turn.h"
#include "tests/support/unit.h"

fairlock_options options;
char segment_path[FL_PATH_SIZE];
struct path path;
size_t stride;
size_t step;
size_t reached;
fairlock *holder;

enum {
    SEEDED_STRIDE = 7,
    MOST_RECORDINGS = 3,
    SECONDS_FOR_A_PLAY = 180,
};

static uint64_t seed;

void *stage_prepare(char **words, size_t size)
{
    static char space[FL_MAX_NAMESPACE];
    const char *given = getenv("STEP_SEED");
    seed = given ? strtoull(given, NULL, 16) : 0;
    stride = words[1] ? strtoul(words[1], NULL, 10) : given ? SEEDED_STRIDE : 1;
    setlinebuf(stdout);
    snprintf(space, sizeof space, "test-steps-%d", getpid());
    snprintf(segment_path, sizeof segment_path, FL_DIRECTORY "/fairlock.%s.L", space);
    options.name_space = space;
    options.audit = FAIRLOCK_AUDIT_ON;
    stepper_prepare();
    return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
}

void stage_choose(const struct kind *kind)
{
    options.algorithm = kind->algorithm;
    options.capacity = kind->capacity;
    options.permits = kind->permits;
}

void stage_advance(const struct tracee *victim)
{
    if (path.addresses)
        reached += stepper_run_to(victim, &path, step);
    else
        path = stepper_record(victim);
}

static size_t record_and_play(void (*play_once)(void))
{
    size_t tried = reached = 0;
    path = (struct path){0};
    step = 0;
    alarm(SECONDS_FOR_A_PLAY);
    play_once();
    /* One from each stretch of `stride` steps. */
    uint64_t state = seed;
    for (size_t stretch = 0; stretch < path.count; stretch += stride) {
        step = stretch + random_below(&state, stride);
        if (step < path.count && stepper_is_worth_trying(&path, step, stride > 1)) {
            alarm(SECONDS_FOR_A_PLAY);
            play_once();
            tried++;
        }
    }
    free(path.addresses);
    free(path.last_new);
    return tried;
}

/* A run can stray from the recorded path, as when PIDs or inode numbers gain a digit. */
size_t stage_play_each_step(void (*play_once)(void))
{
    for (int recordings = 1;; recordings++) {
        size_t tried = record_and_play(play_once);
        assert_true(tried > 50 / stride);
        if (reached >= tried * 9 / 10)
            return tried;
        assert_true(recordings < MOST_RECORDINGS);
    }
}

/* The victim of a keyed lock has a second key, which is the only one that the others have. */
static void select_keys(fairlock *lock, bool is_victim)
{
    static const fairlock_key keys[] = {{"own", 3}, {"common", 6}};
    if (lock->member.segment.selections)
        assert_int_equal(fairlock_select(lock, keys + !is_victim, 1U + is_victim), 0);
}

fairlock *open_lock(void)
{
    fairlock *lock;
    if (fairlock_open("L", &options, &lock) != 0)
        fail_msg("step %zu: %s", step, fairlock_last_error());
    select_keys(lock, false);
    return lock;
}

fairlock *open_as_rival(const struct kind *kind)
{
    options.take = kind->take;
    fairlock *lock = open_lock();
    options.take = 0;
    return lock;
}

void check_numbers(const struct kind *kind, const fairlock *lock, const fairlock *bystander)
{
    uint32_t numbers[2];
    if (fairlock_permits(lock, numbers, 2) != kind->take)
        fail_msg("step %zu: the wrong count of permit numbers", step);
    if (bystander && (fairlock_permit(bystander) != 0 || numbers[0] == 0))
        fail_msg("step %zu: a live holder lost its number", step);
}

fairlock *open_as_victim(const struct kind *kind)
{
    fairlock *lock = open_as_rival(kind);
    select_keys(lock, true);
    lock->reporter.due_ns = FL_FOREVER; /* or the slow, stepped run alone would look for a daemon */
    if (kind->in_slice)
        lock->member.contender.slice =
            (struct fl_slice){.entries_left = 100, .began_ns = FL_FOREVER};
    if (kind->run == OPENS_RUN) {
        lock->member.record.exit_ns = FL_FOREVER;
        lock->member.quick_turns = UINT32_MAX;
    }
    if (kind->run >= IN_RUN) {
        uint64_t now = lock->member.record.exit_ns = fl_now();
        lock->member.run = (struct fl_run){50, 50, fl_mark_of_run(now), 0, 1};
        lock->member.contender.common->run_mark = fl_mark_of_run(now);
        fl_run_show(&lock->member);
        lock->member.run.ticks = FL_FOREVER;
    }
    return lock;
}

void pass_time_inside(const struct kind *kind, fairlock *lock)
{
    if (kind->run == OUTLASTS_RUN)
        lock->member.run.ticks = 0;
}

fairlock *open_and_hold(void)
{
    fairlock *lock = open_lock();
    assert_int_equal(fairlock_acquire(lock), 0);
    return lock;
}

static int request(const struct kind *kind, fairlock *lock)
{
    return kind->shared ? fairlock_request_shared(lock) : fairlock_request(lock);
}

void (*instead_of_sleep)(void);

/* The linker sends the library's sleeps here. */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
bool __real_fl_bell_sleep(fl_bell *bell, uint32_t token, uint64_t until);

bool __wrap_fl_bell_sleep(fl_bell *bell, uint32_t token, uint64_t until)
{
    if (!instead_of_sleep)
        return __real_fl_bell_sleep(bell, token, until);
    instead_of_sleep();
    return true;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

void request_in_vain(const struct kind *kind, fairlock *lock)
{
    if (request(kind, lock) != EINPROGRESS)
        _exit(1);
}

int acquire_by_request(const struct kind *kind, fairlock *lock)
{
    int result = fairlock_withdraw(lock);
    result = result ? result : request(kind, lock);
    if (result != EINPROGRESS)
        return result;
    /* Here, as an event loop would. Had the await to wait too, its path would vary with time. */
    instead_of_sleep();
    return fairlock_await(lock, PATIENCE);
}

void release_holder(void)
{
    fairlock_close(holder);
    holder = NULL;
}

int remove_segment(void **state)
{
    (void)state;
    unlink(segment_path);
    return 0;
}
