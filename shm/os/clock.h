/* Time stamps on one clock for the whole machine, whatever time namespace a process is in. */
#ifndef FAIRLOCK_SHM_OS_CLOCK_H
#define FAIRLOCK_SHM_OS_CLOCK_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <time.h>

#define FL_MICROSECOND UINT64_C(1000)
#define FL_MILLISECOND UINT64_C(1000000)
#define FL_SECOND UINT64_C(1000000000)
#define FL_FOREVER UINT64_MAX

extern __attribute__((visibility("hidden"))) _Atomic uint64_t fl_clock_offset;

/* Learns this process's offset. Call it before fl_now, and again after a fork. */
void fl_clock_calibrate(void);

/* False if the offset could not be learnt; such a process must not record time stamps. */
bool fl_clock_is_shared(void);

static inline uint64_t fl_nanoseconds(struct timespec time)
{
    return (uint64_t)time.tv_sec * FL_SECOND + (uint64_t)time.tv_nsec;
}

static inline uint64_t fl_read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return fl_nanoseconds(now);
}

/* The caller's own CLOCK_MONOTONIC, for deadlines. */
static inline uint64_t fl_local_now(void)
{
    return fl_read_clock(CLOCK_MONOTONIC);
}

/* CLOCK_MONOTONIC of the initial time namespace, for anything that another process reads.
 * The kernel orders its counter read after earlier loads, and no later store becomes visible
 * before the read completes, so a stamp stays on its side of the lock's atomics. */
static inline uint64_t fl_now(void)
{
    /* Relaxed: every thread that writes the offset writes the same value. */
    return fl_local_now() - atomic_load_explicit(&fl_clock_offset, memory_order_relaxed);
}

/* A cheap counter that shows when little time has passed. It says nothing else: its rate is
 * unknown, but no x86-64 is slow enough for a tick to take longer than FL_LONGEST_TICK_NS. */
enum {
    FL_LONGEST_TICK_NS = 2
};

static inline uint64_t fl_ticks(void)
{
#ifdef __x86_64__
    return __builtin_ia32_rdtsc();
#else
    return fl_local_now();
#endif
}

static inline uint64_t fl_deadline_after(uint64_t timeout_ns)
{
    uint64_t now = fl_local_now();
    return timeout_ns > FL_FOREVER - now ? FL_FOREVER : now + timeout_ns;
}

static inline uint64_t fl_elapsed(uint64_t since, uint64_t now)
{
    return now > since ? now - since : 0;
}

static inline uint64_t fl_min(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t fl_max(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline struct timespec fl_timespec(uint64_t ns)
{
    return (struct timespec){.tv_sec = (time_t)(ns / FL_SECOND), .tv_nsec = (long)(ns % FL_SECOND)};
}

/* For raw system calls. On a 32-bit machine the C library's timespec depends on _TIME_BITS, so
 * we use the calls that always take 64 bits. */
struct fl_kernel_time {
    int64_t seconds;
    int64_t nanoseconds;
};

#ifdef SYS_futex_time64
#define FL_SYS_FUTEX SYS_futex_time64
#define FL_SYS_CLOCK_NANOSLEEP SYS_clock_nanosleep_time64
#else
#define FL_SYS_FUTEX SYS_futex
#define FL_SYS_CLOCK_NANOSLEEP SYS_clock_nanosleep
#endif

static inline struct fl_kernel_time fl_kernel_time(uint64_t ns)
{
    return (struct fl_kernel_time){(int64_t)(ns / FL_SECOND), (int64_t)(ns % FL_SECOND)};
}

/* Sleeps for about this long, or until a signal. */
void fl_nap(uint64_t ns);

#endif
