/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Per-CPU counters. The hooks run with bottom halves off, so plain additions are safe. */
#pragma once

#include "maps.h"

static __always_inline struct port_stats *find_stats(__u64 stats_key)
{
    return bpf_map_lookup_elem(&stats, &stats_key);
}

/* Written without branches: residence times vary widely, so branches would be mispredicted. */
static __always_inline __u64 floor_log2(__u64 value32)
{
    __u64 log = 0;

#pragma unroll
    for (__u64 width = 16; width; width >>= 1) {
        __u64 borrow = ((1ULL << width) - 1) - value32;
        barrier_var(borrow);

        __u64 shift = (borrow >> 63) * width;
        value32 >>= shift;
        log += shift;
    }
    return log;
}

static __always_inline __u64 bucket_of(__u64 ns)
{
    if (ns <= 1ULL << HISTOGRAM_MIN_SHIFT)
        return 0;
    if (ns > 1ULL << HISTOGRAM_MAX_SHIFT)
        return HISTOGRAM_BUCKETS - 1;

    /* Less one, because a bucket includes its upper bound. */
    __u64 log = floor_log2(ns - 1);
    __u64 step = ((ns - 1) >> (log - HISTOGRAM_STEP_SHIFT)) & ((1 << HISTOGRAM_STEP_SHIFT) - 1);

    return 1 + ((log - HISTOGRAM_MIN_SHIFT) << HISTOGRAM_STEP_SHIFT) + step;
}

/* A negative calibration can make a time negative; it is filed as zero. */
static __always_inline void observe(struct histogram *histogram, __s64 ns)
{
    if (ns < 0)
        ns = 0;

    __u64 bucket = bucket_of(ns);

    barrier_var(bucket);
    if (bucket < HISTOGRAM_BUCKETS)
        histogram->buckets[bucket]++;
    histogram->sum_ns += ns;
}

static __always_inline void count(struct port_stats *stats, __u64 protocol, __u64 result,
                                  __u32 packets)
{
    barrier_var(protocol);
    barrier_var(result);
    if (protocol < PROTOCOL_COUNT && result < RESULT_COUNT)
        stats->packets[protocol][result] += packets;
}

static __always_inline void count_event(struct port_stats *stats, __u64 event)
{
    barrier_var(event);
    if (event < EVENT_COUNT)
        stats->events[event]++;
}
