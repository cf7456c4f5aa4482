#include "client/lib/options.h"

#include <errno.h>
#include <stdlib.h>

#include "client/lib/internal.h"
#include "shm/algorithms/table.h"
#include "shm/os/failure.h"

enum {
    LARGEST_PLAUSIBLE_SIZE = 4096
};

static_assert(sizeof(fairlock_options) == 88 + 3 * sizeof(char *),
              "new fields take their room from `reserved`");

/* A program built for a later release works here unless it sets a field that we do not know. */
static int check_known(const fairlock_options *given)
{
    size_t size = given->size ? given->size : sizeof *given;
    if (size < sizeof *given || size > LARGEST_PLAUSIBLE_SIZE)
        return fl_fail(EINVAL, "options.size is wrong; start from FAIRLOCK_OPTIONS_INIT");
    bool unknown =
        given->flags & ~(uint32_t)(FAIRLOCK_SET_GROUP | FAIRLOCK_TRANSIENT | FAIRLOCK_FILE);
    for (size_t i = offsetof(fairlock_options, reserved); i < size; i++)
        unknown |= ((const uint8_t *)given)[i] != 0;
    return unknown ? fl_fail(EINVAL, "the options set a field that this release does not know") : 0;
}

static int resolve_audit(uint32_t asked, uint32_t *audit)
{
    static const struct {
        const char *word;
        uint32_t audit;
    } spellings[] = {
        {"", FAIRLOCK_AUDIT_ON},       {"1", FAIRLOCK_AUDIT_ON},
        {"on", FAIRLOCK_AUDIT_ON},     {"yes", FAIRLOCK_AUDIT_ON},
        {"true", FAIRLOCK_AUDIT_ON},   {"0", FAIRLOCK_AUDIT_OFF},
        {"off", FAIRLOCK_AUDIT_OFF},   {"no", FAIRLOCK_AUDIT_OFF},
        {"false", FAIRLOCK_AUDIT_OFF}, {"strict", FAIRLOCK_AUDIT_STRICT},
    };
    if (asked > FAIRLOCK_AUDIT_STRICT)
        return fl_fail(EINVAL, "options.audit is not a FAIRLOCK_AUDIT_ value");
    const char *setting = secure_getenv("FAIRLOCK_AUDIT");
    *audit = asked;
    for (size_t i = 0; !*audit && i < sizeof spellings / sizeof *spellings; i++) {
        if (fl_is_word(setting ? setting : "", spellings[i].word))
            *audit = spellings[i].audit;
    }
    return *audit ? 0 : fl_fail(EINVAL, "FAIRLOCK_AUDIT must be on (1), off (0) or strict");
}

int fl_options_resolve(const fairlock_options *given, bool allow_study, struct fl_choices *choices)
{
    static const fairlock_options defaults = FAIRLOCK_OPTIONS_INIT;
    const fairlock_options *options = given ? given : &defaults;
    int error = check_known(options);
    if (error)
        return error;
    *choices = (struct fl_choices){
        .settings = {.capacity = options->capacity,
                     .permits = options->permits,
                     .take = options->take,
                     .mode = options->mode,
                     .group = options->flags & FAIRLOCK_SET_GROUP ? options->group : FL_KEEP_GROUP,
                     .transient = options->flags & (FAIRLOCK_TRANSIENT | FAIRLOCK_FILE),
                     .allow_study = allow_study},
        .long_hold_ns = options->long_hold_ms * UINT64_C(1000000),
        .label = options->label ? options->label : program_invocation_short_name};
    if (options->algorithm) {
        choices->settings.algorithm = fl_algorithm_named(options->algorithm);
        if (!choices->settings.algorithm)
            return fl_fail(EINVAL, "unknown algorithm; use " FL_REAL_ALGORITHMS);
    }
    if (options->flags & FAIRLOCK_FILE) {
        if (options->algorithm || options->permits > 1 ||
            fl_settings_check_take(&choices->settings, 1))
            return fl_fail(EINVAL, "the lock of a file has one permit, and no choice of algorithm");
        choices->settings.algorithm = &fl_file;
    }
    error = fl_settings_check(&choices->settings);
    if (!error)
        error = resolve_audit(options->audit, &choices->audit);
    return error ? error : fl_namespace_resolve(options->name_space, &choices->space);
}

bool fl_audit_is_off(void)
{
    uint32_t audit = FAIRLOCK_AUDIT_DEFAULT;
    return resolve_audit(audit, &audit) == 0 && audit == FAIRLOCK_AUDIT_OFF;
}
