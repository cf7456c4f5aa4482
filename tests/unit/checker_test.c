/* The checker against the definitions, written out the slow way, on random histories. */
#include <string.h>

#include "daemon/audit/checker.h"
#include "tests/support/unit.h"

enum {
    HISTORIES = 6000,
    MOST_PROCESSES = 6,
    MOST_TURNS = 12,
    MOST = MOST_PROCESSES * MOST_TURNS,
    KINDS = 3,
};

struct history {
    struct checker_rules rules;
    struct interval turns[MOST]; /* `pid` is the index */
    size_t count;
    uint64_t end;
};

struct verdicts {
    unsigned violations[KINDS][MOST];
    unsigned passes[MOST];
    unsigned checked[MOST];
};

static struct history random_history(uint64_t *seed)
{
    struct history history = {.rules = {.permits = random_below(seed, 4) ? 1 : 2,
                                        .first_come_first_served = random_below(seed, 4),
                                        .starvation_ns = random_below(seed, 40)}};
    uint64_t shared_in_4 = random_below(seed, 4);
    uint64_t instant_in_4 = random_below(seed, 4);
    uint64_t longest_wait = 1 + random_below(seed, 60);
    for (uint64_t id = 1 + random_below(seed, MOST_PROCESSES); id-- > 0;) {
        uint64_t now = 1;
        for (uint64_t turns = random_below(seed, MOST_TURNS + 1); turns-- > 0; history.count++) {
            /* Small steps, zeros among them, make ties and touching intervals common. */
            struct interval *turn = &history.turns[history.count];
            turn->id = id;
            turn->pid = (uint32_t)history.count;
            turn->shared = random_below(seed, 4) < shared_in_4;
            turn->request_ns = now += 1 + random_below(seed, 20);
            bool waits = random_below(seed, 4) >= instant_in_4;
            turn->doorway_ns = now += waits * random_below(seed, 3);
            turn->enter_ns = now += waits * random_below(seed, longest_wait);
            turn->exit_ns = now += random_below(seed, 8);
            history.end = now > history.end ? now : history.end;
        }
    }
    return history;
}

static bool conflict(const struct interval *a, const struct interval *b)
{
    return a != b && !(a->shared && b->shared);
}

static bool passes(const struct interval *late, const struct interval *early)
{
    return conflict(late, early) && early->doorway_ns < late->request_ns &&
           late->enter_ns < early->enter_ns;
}

static bool entered_first(const struct interval *a, const struct interval *b)
{
    if (a->enter_ns != b->enter_ns)
        return a->enter_ns < b->enter_ns;
    return a->exit_ns != b->exit_ns ? a->exit_ns < b->exit_ns : a->id < b->id;
}

static struct verdicts by_brute_force(const struct history *history)
{
    struct verdicts verdicts = {0};
    const struct checker_rules *rules = &history->rules;
    for (size_t i = 0; i < history->count; i++) {
        const struct interval *turn = &history->turns[i];
        unsigned inside = 0;
        bool overtook = false;
        for (size_t j = 0; j < history->count; j++) {
            const struct interval *other = &history->turns[j];
            inside += conflict(turn, other) && entered_first(other, turn) &&
                      other->exit_ns > turn->enter_ns;
            overtook |= passes(turn, other);
            verdicts.passes[i] += passes(other, turn);
        }
        verdicts.checked[i] = 1;
        verdicts.violations[VIOLATION_OVERLAP][i] = inside >= rules->permits;
        verdicts.violations[VIOLATION_OVERTAKE][i] =
            overtook && rules->first_come_first_served && rules->permits == 1;
        verdicts.violations[VIOLATION_STARVATION][i] =
            verdicts.passes[i] && turn->enter_ns - turn->request_ns > rules->starvation_ns;
    }
    return verdicts;
}

static void on_violation(void *context, enum violation kind, const struct interval *subject,
                         const struct interval *other)
{
    ((struct verdicts *)context)->violations[kind][subject->pid]++;
    if (kind == VIOLATION_OVERLAP)
        assert_true(conflict(subject, other) && other->enter_ns <= subject->enter_ns &&
                    subject->enter_ns < other->exit_ns);
    else
        assert_true(kind == VIOLATION_OVERTAKE ? passes(subject, other) : passes(other, subject));
}

static void on_checked(void *context, const struct interval *intervals, size_t count)
{
    struct verdicts *verdicts = context;
    for (size_t i = 0; i < count; i++) {
        verdicts->checked[intervals[i].pid]++;
        verdicts->passes[intervals[i].pid] = intervals[i].passes;
    }
}

static bool shares_an_entry_time(const struct history *history, const struct interval *turn)
{
    unsigned count = 0;
    for (size_t i = 0; i < history->count; i++)
        count += history->turns[i].enter_ns == turn->enter_ns;
    return count > 1;
}

/* Shows the checker what a daemon would know at `now`, in a random order. */
static void reveal(struct checker *checker, const struct history *history, uint64_t now,
                   bool added[MOST], uint64_t *seed)
{
    struct intervals unfinished = {0};
    size_t order[MOST];
    for (size_t i = 0; i < history->count; i++) {
        size_t place = (size_t)random_below(seed, i + 1);
        order[i] = place < i ? order[place] : i;
        order[place] = i;
    }
    for (size_t i = 0; i < history->count; i++) {
        struct interval turn = history->turns[order[i]];
        if (added[order[i]] || turn.doorway_ns > now)
            continue;
        /* Exits break ties between entries, so a tied holder cannot be shown unfinished. */
        if (turn.exit_ns <= now || shares_an_entry_time(history, &turn)) {
            added[order[i]] = true;
            assert_true(checker_add(checker, &turn));
            continue;
        }
        turn.exit_ns = NOT_YET;
        turn.enter_ns = turn.enter_ns <= now ? turn.enter_ns : NOT_YET;
        intervals_append(&unfinished, &turn);
    }
    checker_advance(checker, now - random_below(seed, 2) * random_below(seed, now % 9 + 1),
                    &unfinished);
    intervals_free(&unfinished);
}

static void compare_with_brute_force(uint64_t longest_step)
{
    unsigned seen[KINDS] = {0};
    for (uint64_t number = 0; number < HISTORIES; number++) {
        uint64_t seed = number;
        struct history history = random_history(&seed);
        struct verdicts found = {0};
        struct checker *checker =
            checker_new(history.rules, (struct checker_listener){on_violation, on_checked, &found});
        bool added[MOST] = {0};
        for (uint64_t now = 0; now < history.end + 10;) {
            now += 1 + random_below(&seed, longest_step);
            reveal(checker, &history, now, added, &seed);
        }
        assert_int_equal(checker_pending(checker), 0);
        checker_free(checker);
        struct verdicts expected = by_brute_force(&history);
        if (memcmp(&found, &expected, sizeof found) != 0)
            fail_msg("history %lu differs", (unsigned long)number);
        for (size_t i = 0; i < (size_t)KINDS * MOST; i++)
            seen[i / MOST] += found.violations[i / MOST][i % MOST];
    }
    for (size_t kind = 0; kind < KINDS; kind++)
        assert_true(seen[kind] > HISTORIES);
}

TEST(agrees_when_everything_arrives_at_once)
{
    compare_with_brute_force(1000000);
}

TEST(agrees_when_intervals_arrive_in_batches)
{
    compare_with_brute_force(120);
}

TEST(agrees_when_most_requests_are_first_seen_unfinished)
{
    compare_with_brute_force(8);
}

TEST(refuses_an_interval_that_comes_too_late)
{
    struct verdicts found = {0};
    struct checker *checker =
        checker_new((struct checker_rules){.permits = 1},
                    (struct checker_listener){on_violation, on_checked, &found});
    assert_true(checker_add(checker, &(struct interval){.enter_ns = 50, .exit_ns = 60}));
    checker_advance(checker, 100, &(struct intervals){0});
    assert_false(checker_add(checker, &(struct interval){.enter_ns = 10, .exit_ns = 20}));
    checker_free(checker);
}

/* While ID 1 waits, ID 0 takes its turn and then passes it, entering every `step_ns`. */
static unsigned overtakes_in_a_run(uint32_t entries, uint64_t step_ns, bool had_turn)
{
    struct verdicts found = {0};
    struct checker *checker = checker_new(
        (struct checker_rules){
            .permits = 1, .slice_entries = 5, .slice_ns = 100, .starvation_ns = 1000000},
        (struct checker_listener){on_violation, on_checked, &found});
    struct interval waiter = {
        .id = 1, .request_ns = 5, .doorway_ns = 6, .enter_ns = 1000, .exit_ns = 1001};
    assert_true(checker_add(checker, &waiter));
    for (uint32_t entry = 0; entry < entries; entry++) {
        uint64_t now = 10 + entry * step_ns;
        uint64_t asked = entry == 0 && had_turn ? 1 : now;
        assert_true(checker_add(checker, &(struct interval){.pid = 1 + entry,
                                                            .request_ns = asked,
                                                            .doorway_ns = asked,
                                                            .enter_ns = now,
                                                            .exit_ns = now + 1}));
    }
    checker_advance(checker, 2000, &(struct intervals){0});
    checker_free(checker);
    unsigned count = 0;
    for (size_t i = 0; i < MOST; i++)
        count += found.violations[VIOLATION_OVERTAKE][i];
    return count;
}

TEST(a_slice_may_pass_up_to_its_count_of_entries)
{
    assert_int_equal(overtakes_in_a_run(5, 2, true), 0);
    assert_int_equal(overtakes_in_a_run(6, 2, true), 1);
    assert_int_equal(overtakes_in_a_run(9, 2, true), 4);
}

TEST(a_slice_may_pass_up_to_its_time)
{
    assert_int_equal(overtakes_in_a_run(3, 50, true), 0);
    assert_int_equal(overtakes_in_a_run(3, 51, true), 1);
}

TEST(a_slice_must_start_with_a_turn_in_order)
{
    assert_int_equal(overtakes_in_a_run(2, 2, false), 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(agrees_when_everything_arrives_at_once),
        cmocka_unit_test(agrees_when_intervals_arrive_in_batches),
        cmocka_unit_test(agrees_when_most_requests_are_first_seen_unfinished),
        cmocka_unit_test(refuses_an_interval_that_comes_too_late),
        cmocka_unit_test(a_slice_may_pass_up_to_its_count_of_entries),
        cmocka_unit_test(a_slice_may_pass_up_to_its_time),
        cmocka_unit_test(a_slice_must_start_with_a_turn_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
