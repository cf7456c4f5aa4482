/* Kills a victim at each instruction of its life in turn, with no daemon, and checks each time
 * that nobody got in beside it, that the lock goes on, and that torn data is flagged.
 * With an argument, as in the quick tier, it plays only with a rival. */
#include <errno.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/lib/handle.h"
#include "shm/queue/runs.h"
#include "shm/segment/unlinking.h"
#include "tests/crash/stage.h"
#include "tests/crash/stepper.h"
#include "tests/support/unit.h"

enum scene {
    CREATING,   /* the first user: creates, joins, takes a turn, closes */
    WAITING,    /* queues behind a holder, which releases as the victim goes to sleep */
    RELEASING,  /* releases to a rival that is already waiting */
    REAPING,    /* finds a dead holder, reaps it, repairs */
    REQUESTING, /* as WAITING, but by requests, of which it withdraws the first */
    SCENES,
};

struct trial {
    const struct kind *kind;
    enum scene scene;
    bool with_rival;
    char name[64];
};

/* What the victim has done so far. */
static volatile struct {
    uint32_t id;
    bool asked;
    bool inside;
    bool torn;
    bool was_inside;
    bool released;
} * board;

static const struct trial *trial;
static struct tracee victim;
static fairlock *rival;
static size_t deaths_told;

static void cue_holder(void)
{
    instead_of_sleep = NULL;
    stepper_cue();
}

static void victim_enters(fairlock *lock)
{
    board->id = fairlock_id(lock);
    board->asked = true;
    int result = trial->scene == REQUESTING ? acquire_by_request(trial->kind, lock)
                 : trial->kind->shared
                     ? fairlock_acquire_shared_for(lock, PATIENCE)
                     : fairlock_acquire_for(lock, trial->scene == REAPING ? 0 : PATIENCE);
    if (result != (trial->scene == REAPING ? EOWNERDEAD : 0))
        _exit(1);
    board->was_inside = board->inside = true;
    pass_time_inside(trial->kind, lock);
    if (!trial->kind->shared) {
        board->torn = true;
        board->torn = false;
        fairlock_mark_consistent(lock);
    }
}

static void leave_a_dead_holder(void)
{
    int status;
    if (fork() == 0)
        _exit(fairlock_acquire(open_lock()));
    if (wait(&status) < 0 || status != 0)
        _exit(1);
    board->torn = true;
}

static void be_victim(void)
{
    if (trial->scene == CREATING && !is_hot(trial->kind))
        stepper_begin();
    fairlock *lock = open_as_victim(trial->kind);
    if (trial->scene == REQUESTING)
        request_in_vain(trial->kind, lock);
    if (trial->scene == WAITING || trial->scene == REQUESTING)
        instead_of_sleep = cue_holder;
    if (trial->scene == REAPING)
        leave_a_dead_holder();
    if ((trial->scene != CREATING && trial->scene != RELEASING) || is_hot(trial->kind))
        stepper_begin();
    victim_enters(lock);
    if (trial->scene == RELEASING)
        stepper_begin();
    board->inside = false;
    fairlock_release(lock);
    board->released = true;
    if (trial->scene == CREATING && trial->kind->run == NO_RUN)
        fairlock_close(lock);
    stepper_end();
}

static void kill_victim(void)
{
    if (victim.pid)
        stepper_kill(&victim);
    victim.pid = 0;
    release_holder();
}

/* Called when the rival is queued and about to sleep. */
static void strike(void)
{
    if (victim.pid && trial->scene == RELEASING)
        stage_advance(&victim);
    kill_victim();
    /* Spares the test the milliseconds until the probe, many thousands of times. */
    rival->member.contender.parking.probe_at = 1;
}

static void check_entry(int result)
{
    if (result != 0 && result != EOWNERDEAD)
        fail_msg("step %zu: wedged: %s", step, fairlock_last_error());
    if (board->torn && result == 0)
        fail_msg("step %zu: torn data was not flagged", step);
    bool could_have_torn = board->asked && !board->released && !trial->kind->shared;
    if (result == EOWNERDEAD && !could_have_torn && !board->torn)
        fail_msg("step %zu: EOWNERDEAD without cause", step);
    deaths_told += result == EOWNERDEAD;
}

static fairlock *enter_as_rival(void)
{
    rival = open_as_rival(trial->kind);
    instead_of_sleep = strike;
    int result = fairlock_acquire_for(rival, PATIENCE);
    if (victim.pid && board->inside)
        fail_msg("step %zu: two holders", step);
    check_entry(result);
    kill_victim();
    return rival;
}

/* With nobody else left, by each way of asking in turn. */
static fairlock *enter_after_death(void)
{
    kill_victim();
    rival = open_as_rival(trial->kind);
    instead_of_sleep = strike;
    check_entry(step % 3 == 0   ? fairlock_try_acquire(rival)
                : step % 3 == 1 ? fairlock_acquire_for(rival, PATIENCE)
                                : fairlock_acquire(rival));
    return rival;
}

/* Every process-ID can be had again, nobody is left flagged, and the turn was counted once. */
static void check_aftermath(pid_t victim_pid, uint32_t in_use)
{
    fairlock *handles[8] = {open_lock()};
    for (uint32_t i = 1; i < options.capacity - in_use; i++)
        handles[i] = open_lock();
    const struct fl_segment *segment = &handles[0]->member.segment;
    assert_int_equal(__builtin_popcountll(segment->common->flags[0]), in_use);
    for (size_t shard = 0; segment->shards && shard < FL_SHARDS; shard++)
        assert_int_equal(segment->shards[shard * segment->words_a_shard], 0);
    uint64_t records = segment->slots[board->id].untimed;
    for (uint64_t i = 0; i < fl_outbox_head(segment, board->id); i++) {
        uint64_t words[FL_RECORD_WORDS];
        off_t offset = (off_t)fl_record_offset(segment->capacity, board->id, i);
        assert_int_equal(pread(fl_segment_fd(segment), words, sizeof words, offset), sizeof words);
        words[1] = words[1] & FL_OPENS_RUN ? words[2] : words[1];
        assert_true(0 < words[0] && words[0] <= words[1] && words[1] <= words[2] &&
                    words[2] <= words[3]);
        records += (uint32_t)words[4] == (uint32_t)victim_pid;
    }
    assert_in_range(records, board->was_inside, board->asked);
    for (uint32_t i = 0; i < options.capacity; i++)
        fairlock_close(handles[i]);
}

static void play_once(void)
{
    *board = (__typeof__(*board)){0};
    /* With several permits a bystander keeps one, so that the rest are fought over. */
    fairlock *bystander = options.permits > 1 ? open_and_hold() : NULL;
    holder = trial->scene == WAITING || trial->scene == REQUESTING ? open_and_hold() : NULL;
    pid_t victim_pid = victim.pid = fork();
    if (victim_pid == 0)
        be_victim();
    stepper_attach(&victim);
    if (trial->scene != RELEASING)
        stage_advance(&victim);
    fairlock *next = trial->with_rival ? enter_as_rival() : enter_after_death();
    instead_of_sleep = NULL;
    check_numbers(trial->kind, next, bystander);
    fairlock_close(next);
    check_aftermath(victim_pid, bystander != NULL);
    fairlock_close(bystander);
    struct fl_namespace space;
    assert_int_equal(fl_namespace_resolve(options.name_space, &space), 0);
    assert_int_equal(fl_segment_remove(&space, segment_path, (struct fl_removal){0}), 0);
}

static void kill_at_each_step(void **state)
{
    if (!stepper_is_supported())
        skip();
    trial = *state;
    stage_choose(trial->kind);
    victim.on_cue = release_holder;
    deaths_told = 0;
    size_t tried = stage_play_each_step(play_once);
    printf("%s: killed at %zu of %zu chosen steps; %zu left EOWNERDEAD\n", trial->name, reached,
           tried, deaths_told);
    assert_true(deaths_told > 0 || trial->kind->shared || stride > 1);
}

static bool can_be_played(const struct trial *each)
{
    if (is_hot(each->kind))
        return each->scene == CREATING;
    /* Creating does not depend on the mode, and a bystander would have created the lock. */
    if (each->scene == CREATING)
        return each->kind->permits == 1 && !each->kind->shared;
    if (each->scene == RELEASING)
        return each->with_rival;
    /* The rival needs a third ID: a frozen reaper keeps the dead one from being used again. */
    return each->kind->capacity > 2 || !each->with_rival;
}

int main(int word_count, char **words)
{
    static const char *const scenes[] = {"creating", "waiting", "releasing", "reaping",
                                         "requesting"};
    static struct trial trials[sizeof kinds / sizeof *kinds * SCENES * 2];
    static struct CMUnitTest tests[sizeof trials / sizeof *trials];
    size_t count = 0;
    size_t playable = 0;
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++) {
        struct trial *each = &trials[i];
        *each = (struct trial){&kinds[i / 2 / SCENES], (enum scene)(i / 2 % SCENES), i % 2, ""};
        snprintf(each->name, sizeof each->name, "%s %s %s", each->kind->name, scenes[each->scene],
                 each->with_rival ? "with a rival" : "alone");
        if (can_be_played(each) && (word_count == 1 || each->with_rival) &&
            stepper_is_in_shard(playable++))
            tests[count++] =
                (struct CMUnitTest){each->name, kill_at_each_step, NULL, remove_segment, each};
    }

    board = stage_prepare(words, sizeof *board);
    return _cmocka_run_group_tests("steps", tests, count, NULL, NULL);
}
