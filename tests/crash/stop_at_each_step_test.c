/* Stops a victim at each instruction of a turn, lets a rival in, and resumes the victim while the
 * rival is inside. It must stay out, and then have its turn. Where the rival cannot get in, the
 * victim must be shown as a holder. */
#include <errno.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/lib/handle.h"
#include "shm/turn/snapshot.h"
#include "tests/crash/stage.h"
#include "tests/crash/stepper.h"
#include "tests/support/unit.h"

struct trial {
    const struct kind *kind;
    bool behind_holder; /* which releases as the victim goes to sleep */
    bool by_request;
    char name[64];
};

static volatile struct {
    uint32_t id;
    bool rival_inside;
    bool entered;
    bool releasing;
    bool released;
    bool waits_again;
} * board;

static const struct trial *trial;
static struct tracee victim;
static struct tally {
    size_t tried, passed, blocked_entering, blocked_leaving;
} tally;

static void before_sleeping(void)
{
    board->waits_again = board->rival_inside;
    stepper_cue();
}

static void be_victim(void)
{
    fairlock *lock = open_as_victim(trial->kind);
    if (trial->by_request)
        request_in_vain(trial->kind, lock);
    instead_of_sleep = before_sleeping;
    board->id = fairlock_id(lock);
    stepper_begin();
    if (trial->by_request ? acquire_by_request(trial->kind, lock)
                          : (trial->kind->shared ? fairlock_acquire_shared_for
                                                 : fairlock_acquire_for)(lock, PATIENCE))
        _exit(1);
    board->entered = true;
    pass_time_inside(trial->kind, lock);
    if (board->rival_inside)
        _exit(2);
    board->releasing = true;
    fairlock_release(lock);
    board->released = true;
    stepper_end();
}

static bool is_shown_holding(const fairlock *viewer)
{
    struct fl_queue queue = fl_queue_read(fl_handle_segment(viewer), true);
    bool shown = false;
    for (uint32_t i = 0; i < queue.holder_count; i++)
        shown |= queue.members[i].id == board->id;
    free(queue.members);
    return shown;
}

static void resume_beside_rival(fairlock *rival)
{
    bool had_entered = board->entered;
    if (had_entered && !board->releasing)
        fail_msg("step %zu: the rival passed a holder", step);
    board->rival_inside = true;
    stepper_let_go(&victim);
    for (uint64_t deadline = fl_deadline_after(PATIENCE);
         !had_entered && !board->entered && !board->waits_again; fl_nap(20 * FL_MICROSECOND))
        assert_true(fl_local_now() < deadline);
    if (board->entered && !had_entered)
        fail_msg("step %zu: two holders", step);
    board->rival_inside = false;
    assert_int_equal(fairlock_release(rival), 0);
}

static void meet_rival(const fairlock *bystander)
{
    fairlock *rival = open_as_rival(trial->kind);
    int result = fairlock_try_acquire(rival);
    if (result == 0) {
        tally.passed += fl_handle_segment(rival)->slots[board->id].times_passed;
        check_numbers(trial->kind, rival, bystander);
        resume_beside_rival(rival);
    } else {
        assert_int_equal(result, EBUSY);
        if (!is_shown_holding(rival))
            fail_msg("step %zu: it blocks, and is not shown as a holder", step);
        tally.blocked_entering += !board->entered;
        tally.blocked_leaving += board->releasing;
        stepper_let_go(&victim);
    }
    int status;
    assert_int_equal(waitpid(victim.pid, &status, 0), victim.pid);
    if (status != 0 || !board->released)
        fail_msg("step %zu: the victim ended with status %d", step, status);
    fairlock_close(rival);
}

static void play_once(void)
{
    *board = (__typeof__(*board)){0};
    /* With several permits a bystander keeps one, so that the rest are fought over. */
    fairlock *bystander = options.permits > 1 ? open_and_hold() : NULL;
    holder = trial->behind_holder ? open_and_hold() : NULL;
    victim.pid = fork();
    if (victim.pid == 0)
        be_victim();
    stepper_attach(&victim);
    stage_advance(&victim);
    release_holder();
    meet_rival(bystander);
    fairlock_close(bystander);
    assert_int_equal(unlink(segment_path), 0);
}

static void stop_at_each_step(void **state)
{
    if (!stepper_is_supported())
        skip();
    trial = *state;
    stage_choose(trial->kind);
    victim.on_cue = release_holder;
    tally = (struct tally){0};
    tally.tried = stage_play_each_step(play_once);
    printf("%s: stopped at %zu of %zu chosen steps; passed at %zu; a holder at %zu before the call "
           "returns, and %zu of releasing\n",
           trial->name, reached, tally.tried, tally.passed, tally.blocked_entering,
           tally.blocked_leaving);
    assert_true(!trial->behind_holder || tally.passed > tally.tried / 2);
}

int main(int word_count, char **words)
{
    (void)word_count;
    static struct trial trials[sizeof kinds / sizeof *kinds * 3];
    static struct CMUnitTest tests[sizeof trials / sizeof *trials];
    size_t count = 0;
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++) {
        struct trial *each = &trials[i];
        *each = (struct trial){&kinds[i / 3], i % 3 > 0, i % 3 == 2, ""};
        snprintf(each->name, sizeof each->name, "%s %s", each->kind->name,
                 each->by_request      ? "by request"
                 : each->behind_holder ? "behind a holder"
                                       : "alone");
        if (stepper_is_in_shard(i / 3) && !(is_hot(each->kind) && each->behind_holder))
            tests[count++] =
                (struct CMUnitTest){each->name, stop_at_each_step, NULL, remove_segment, each};
    }
    board = stage_prepare(words, sizeof *board);
    return _cmocka_run_group_tests("stops", tests, count, NULL, NULL);
}
