/* What the stepped tests share: the kinds of lock, and one lock in a namespace of their own. */
#ifndef FAIRLOCK_TESTS_CRASH_STAGE_H
#define FAIRLOCK_TESTS_CRASH_STAGE_H

#include "client/lib/handle.h"
#include "tests/crash/stepper.h"

#define PATIENCE (120 * FL_SECOND)

struct kind {
    const char *name;
    const char *algorithm;
    uint32_t capacity;
    uint32_t permits;
    uint32_t take; /* by the victim and by its rival */
    bool shared;
    bool in_slice; /* the victim starts in one, which no stepping can outlast */
    enum {
        NO_RUN,
        OPENS_RUN,
        IN_RUN,
        OUTLASTS_RUN, /* its time is up while the victim is inside */
    } run;
};

static const struct kind kinds[] = {
    {"bakery", "bakery", 3, 1, 1, false, false, NO_RUN},
    {"filter", "filter", 3, 1, 1, false, false, NO_RUN},
    {"peterson", "peterson", 2, 1, 1, false, false, NO_RUN},
    {"bakery-shared", "bakery", 3, 1, 1, true, false, NO_RUN},
    {"bakery-2-permits", "bakery", 4, 2, 1, false, false, NO_RUN},
    {"bakery-take-2-of-3", "bakery", 7, 3, 2, false, false, NO_RUN},
    {"keyed", "keyed", 3, 1, 1, false, false, NO_RUN},
    {"keyed-shared", "keyed", 3, 1, 1, true, false, NO_RUN},
    {"sliced", "sliced", 3, 1, 1, false, false, NO_RUN},
    {"sliced-in-a-slice", "sliced", 3, 1, 1, false, true, NO_RUN},
    {"bakery-opening-a-run", "bakery", 3, 1, 1, false, false, OPENS_RUN},
    {"bakery-in-a-run", "bakery", 3, 1, 1, false, false, IN_RUN},
    {"bakery-outlasting-a-run", "bakery", 3, 1, 1, false, false, OUTLASTS_RUN},
    {"sliced-opening-a-run", "sliced", 3, 1, 1, false, true, OPENS_RUN},
    {"sliced-in-a-run", "sliced", 3, 1, 1, false, true, IN_RUN},
    {"sliced-outlasting-a-run", "sliced", 3, 1, 1, false, true, OUTLASTS_RUN},
};

/* Its victim starts as if it had just had a turn. Behind a holder it would be as any other. */
static inline bool is_hot(const struct kind *kind)
{
    return kind->in_slice || kind->run != NO_RUN;
}

extern fairlock_options options;
extern char segment_path[FL_PATH_SIZE];
extern struct path path; /* empty until the first play has recorded it */
extern size_t stride;
extern size_t step;      /* the one being tried, for messages */
extern size_t reached;   /* of the chosen steps */
extern fairlock *holder; /* or NULL */

/* Every step is tried, unless the program's argument is N: then every Nth. With STEP_SEED in the
 * environment it is a sample too, and the seed says which. Returns `size` bytes, which children
 * share. */
void *stage_prepare(char **words, size_t size);
void stage_choose(const struct kind *kind);

/* For a play: records the path, or runs the victim to the chosen step. */
void stage_advance(const struct tracee *victim);

/* Plays once to record the path, then once for each step chosen from it. Returns their number. */
size_t stage_play_each_step(void (*play_once)(void));

fairlock *open_lock(void);
fairlock *open_as_victim(const struct kind *kind);
fairlock *open_as_rival(const struct kind *kind);
fairlock *open_and_hold(void);

/* For a victim that has just entered. */
void pass_time_inside(const struct kind *kind, fairlock *lock);

/* If it is set, the library calls it where it would sleep, and then looks again. */
extern void (*instead_of_sleep)(void);

/* For a victim behind a holder. The first leaves a request pending. The second withdraws that,
 * makes another and awaits it. */
void request_in_vain(const struct kind *kind, fairlock *lock);
int acquire_by_request(const struct kind *kind, fairlock *lock);

/* Fails unless the holder has as many numbers as it took, and none that the bystander has. */
void check_numbers(const struct kind *kind, const fairlock *lock, const fairlock *bystander);

void release_holder(void);

/* A teardown, for cmocka. */
int remove_segment(void **state);

#endif
