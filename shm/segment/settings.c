#include "shm/segment/settings.h"

#include <errno.h>

#include "shm/os/failure.h"

static int refuse_study(const struct fl_algorithm *algorithm)
{
    return fl_fail(EINVAL, "%s is for `fairlock stress` only; use " FL_REAL_ALGORITHMS,
                   algorithm->name);
}

int fl_settings_check_take(const struct fl_settings *settings, uint32_t permits)
{
    if (settings->take <= permits || settings->take == FL_TAKE_ALL)
        return 0;
    return fl_fail(EINVAL, "cannot take %u permits of a lock that has %u", settings->take, permits);
}

int fl_settings_check(const struct fl_settings *settings)
{
    static const struct fl_algorithm any = {.name = "", .for_real_locks = true, .has_modes = true};
    const struct fl_algorithm *algorithm = settings->algorithm ? settings->algorithm : &any;
    uint32_t capacity = settings->capacity ? settings->capacity : fl_max_capacity(algorithm);
    if (!algorithm->for_real_locks && !settings->allow_study)
        return refuse_study(algorithm);
    if (capacity > fl_max_capacity(algorithm))
        return fl_fail(EINVAL, "the capacity of a %s%slock is at most %u", algorithm->name,
                       *algorithm->name ? " " : "", fl_max_capacity(algorithm));
    if (algorithm->two_processes && capacity != 2)
        return fl_fail(EINVAL, "the capacity of a %s lock is 2", algorithm->name);
    if (settings->permits > 1 && !fl_has_permits(algorithm))
        return fl_fail(EINVAL, "a %s lock has one permit; only bakery has more", algorithm->name);
    if (settings->permits > capacity)
        return fl_fail(EINVAL, "%u permits exceed the capacity of %u", settings->permits, capacity);
    if (settings->mode > 0777 || (settings->mode && (settings->mode & 0600) != 0600))
        return fl_fail(EINVAL, "the mode must be at most 0777 and let the owner read and write");
    return settings->permits ? fl_settings_check_take(settings, settings->permits) : 0;
}

static bool differ(uint64_t one, uint64_t other)
{
    return one && other && one != other;
}

static bool is_of_earlier_file(struct fl_birth file, const struct fl_segment *segment)
{
    const struct fl_common *common = segment->common;
    if (common->file_born_ns || !file.ns)
        return differ(common->file_born_ns, file.ns) ||
               differ(common->file_generation, file.generation);
    /* Only release 1.1 has used it, but no queue is older than its file. */
    uint64_t made_ns = fl_birth_of(segment->locks.fd).ns;
    return made_ns && made_ns < file.ns;
}

int fl_settings_match(const struct fl_settings *settings, const struct fl_segment *segment)
{
    if (is_of_earlier_file(settings->birth, segment))
        return fl_fail(EIDRM, "the queue is that of a deleted file");
    if (!segment->algorithm->for_real_locks && !settings->allow_study)
        return refuse_study(segment->algorithm);
    if (settings->algorithm && settings->algorithm != segment->algorithm)
        return fl_fail(EEXIST, "the lock exists with algorithm %s, not %s",
                       segment->algorithm->name, settings->algorithm->name);
    if (settings->capacity && settings->capacity != segment->capacity)
        return fl_fail(EEXIST, "the lock exists with capacity %u, not %u", segment->capacity,
                       settings->capacity);
    if (settings->permits && settings->permits != segment->permits)
        return fl_fail(EEXIST, "the lock exists with %u permit%s, not %u", segment->permits,
                       segment->permits == 1 ? "" : "s", settings->permits);
    return fl_settings_check_take(settings, segment->permits);
}
