/* Halts a victim at each instruction of making, using and removing a lock, while others open and
 * remove it too. Then it kills the victim, or lets it go on. No open may fail or wait, nobody may
 * get in beside a holder, and nothing may be left. */
#include <errno.h>
#include <glob.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "shm/segment/catalog.h"
#include "shm/segment/unlinking.h"
#include "tests/crash/stage.h"
#include "tests/support/unit.h"

struct trial {
    const char *name;
    bool removes_by_name; /* a lasting lock; otherwise it is the only user of a transient one */
    bool is_killed;
};

static volatile struct {
    bool inside;
    bool torn;
    bool rival_inside;
} * board;

static const struct trial *trial;
static size_t met_removing;

static int use_transient_lock(void)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0)
        return errno;
    stepper_begin();
    fairlock *lock = open_as_victim(&kinds[0]);
    lock->reporter.socket = ends[0]; /* as if to a daemon, which takes the same steps each time */
    int result = fairlock_try_acquire(lock);
    if (result == 0) {
        board->torn = board->inside = true;
        result = board->rival_inside;
        board->inside = board->torn = false;
    }
    fairlock_close(lock);
    return result == EBUSY ? 0 : result;
}

static int remove_by_name(void)
{
    stepper_begin();
    int result = fairlock_remove("L", &options);
    return result == EBUSY || result == ENOENT ? 0 : result;
}

static bool is_being_removed(void)
{
    int fd = open(segment_path, O_RDWR | O_CLOEXEC);
    bool removing = fd >= 0 && fl_is_being_removed(fd);
    fl_close(&fd);
    return removing;
}

static void close_and_remove(fairlock *lock)
{
    fairlock_close(lock);
    if (trial->removes_by_name)
        fairlock_remove("L", &options);
}

/* Removes the lock under the halted victim if that is allowed, and then holds it if it can. */
static fairlock *interfere(void)
{
    met_removing += is_being_removed();
    close_and_remove(open_lock());
    fairlock *rival = open_lock();
    if (rival->postponed)
        fail_msg("step %zu: an opener was kept out", step);
    board->rival_inside = fairlock_try_acquire(rival) == 0;
    if (board->rival_inside && board->inside)
        fail_msg("step %zu: two holders", step);
    return rival;
}

static void check_newcomer(void)
{
    fairlock *newcomer = open_lock();
    int result = fairlock_try_acquire(newcomer);
    if (board->rival_inside ? result != EBUSY : result != EOWNERDEAD && (result || board->torn))
        fail_msg("step %zu: a newcomer got %d", step, result);
    fairlock_mark_consistent(newcomer);
    close_and_remove(newcomer);
}

static void refuse_segment(const char *found, ino_t inode, void *context)
{
    (void)inode, (void)context;
    fail_msg("step %zu: %s was left behind", step, found);
}

/* Listing clears away the tombstone of a killed remover. */
static void check_nothing_is_left(void)
{
    char pattern[FL_PATH_SIZE];
    glob_t found;
    struct fl_namespace space;
    assert_int_equal(fl_namespace_resolve(options.name_space, &space), 0);
    if (trial->is_killed)
        fl_catalog_each(&space, refuse_segment, NULL);
    snprintf(pattern, sizeof pattern, FL_DIRECTORY "/fairlock?%s.*", space.name);
    if (glob(pattern, 0, NULL, &found) == 0)
        refuse_segment(found.gl_pathv[0], 0, NULL);
}

static void play_once(void)
{
    *board = (__typeof__(*board)){0};
    if (trial->removes_by_name)
        fairlock_close(open_and_hold());
    struct tracee victim = {.pid = fork()};
    if (victim.pid == 0 && (trial->removes_by_name ? remove_by_name() : use_transient_lock()) != 0)
        _exit(1);
    if (victim.pid == 0)
        stepper_end();
    stepper_attach(&victim);
    stage_advance(&victim);
    fairlock *rival = interfere();
    int status = 0;
    if (trial->is_killed) {
        stepper_kill(&victim);
    } else {
        stepper_let_go(&victim);
        assert_int_equal(waitpid(victim.pid, &status, 0), victim.pid);
    }
    if (status != 0)
        fail_msg("step %zu: the victim ended with %#x", step, status);
    check_newcomer();
    if (!fl_segment_is_linked(&rival->member.segment))
        fail_msg("step %zu: a lock in use was removed", step);
    close_and_remove(rival);
    check_nothing_is_left();
}

static void halt_at_each_step(void **state)
{
    if (!stepper_is_supported())
        skip();
    trial = *state;
    stage_choose(&kinds[0]);
    options.capacity = 4;
    options.flags = trial->removes_by_name ? 0 : FAIRLOCK_TRANSIENT;
    met_removing = 0;
    size_t tried = stage_play_each_step(play_once);
    printf("%s: halted at %zu of %zu chosen steps, %zu of them with the slots locked\n",
           trial->name, reached, tried, met_removing);
    assert_true(met_removing > 0 || stride > 1);
}

int main(int word_count, char **words)
{
    (void)word_count;
    static struct trial trials[] = {
        {"a transient lock's user is killed", false, true},
        {"a transient lock's user goes on", false, false},
        {"a remover is killed", true, true},
        {"a remover goes on", true, false},
    };
    static struct CMUnitTest tests[sizeof trials / sizeof *trials];
    size_t count = 0;
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++) {
        if (stepper_is_in_shard(i))
            tests[count++] = (struct CMUnitTest){trials[i].name, halt_at_each_step, NULL,
                                                 remove_segment, &trials[i]};
    }
    board = stage_prepare(words, sizeof *board);
    return _cmocka_run_group_tests("steps", tests, count, NULL, NULL);
}
