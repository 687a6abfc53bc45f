/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Set-associative tables, as in a CPU's cache. A hash of the key picks a set of eight entries, or
 * ways. Each way has a tag that says whose it is, and a full set evicts its oldest.
 *
 * The kernel's LRU hash would do the same job, but the roles would take a tenth or more
 * longer, and the tracepoint would pay a hash look-up for every packet of the machine.
 *
 * A CPU locks a way by swapping its tag for WAY_LOCKED, and never waits for one: to other CPUs a
 * locked way is simply not there. The atomics also order the accesses to the entry.
 */
#pragma once

#include "base.h"

#define WAYS 8
#define WAY_FREE 0
#define WAY_LOCKED 1
#define NO_WAY WAYS

/* The head of a set. Its user keeps an array of WAYS entries after it. */
struct ways {
    __u64 tags[WAYS];
    __u64 claimed_ns[WAYS];
};

/* Spreads any difference between two values over the high bits. */
static __always_inline __u64 hash_64(__u64 value)
{
    return value * 0x9e3779b97f4a7c15ULL;
}

static __always_inline bool try_lock(__u64 *tag, __u64 expected)
{
    return __sync_val_compare_and_swap(tag, expected, WAY_LOCKED) == expected;
}

/* Locks the way that has this tag. Returns its index, or NO_WAY. */
static __always_inline __u64 lock_way(struct ways *ways, __u64 tag)
{
#pragma unroll
    for (int way = 0; way < WAYS; way++) {
        if (ways->tags[way] == tag && try_lock(&ways->tags[way], tag))
            return way;
    }
    return NO_WAY;
}

/* Locks a way for a new entry: the one that has its tag, else a free one, else the oldest. */
__noinline int claim_way(struct ways *ways, __u64 tag, __u64 now_ns)
{
    if (!ways)
        return NO_WAY;

    __u64 way = lock_way(ways, tag);

    if (way == NO_WAY)
        way = lock_way(ways, WAY_FREE);
    if (unlikely(way == NO_WAY)) {
        way = 0;
#pragma unroll
        for (int other = 1; other < WAYS; other++) {
            if (ways->claimed_ns[other] < ways->claimed_ns[way])
                way = other;
        }

        __u64 evicted = ways->tags[way];

        if (evicted == WAY_LOCKED || !try_lock(&ways->tags[way], evicted))
            return NO_WAY;
    }
    ways->claimed_ns[way] = now_ns;
    return way;
}

/* Gives a locked way a tag, or frees it with WAY_FREE. */
static __always_inline void unlock_way(struct ways *ways, __u64 way, __u64 tag)
{
    __atomic_exchange_n(&ways->tags[way], tag, __ATOMIC_SEQ_CST);
}
