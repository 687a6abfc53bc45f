/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What each CPU keeps from one timing packet to the next, in one place for one look-up. */
#pragma once

#include "frame.h"

struct cpu {
    __u64 next_ticket;
    __u64 realtime_to_monotonic_ns;
    __u64 offset_taken_at; /* CLOCK_REALTIME */
    __u64 last_arrival_ns; /* of the last packet that left corrected */
    __u64 watch_period;
    __u64 watched_in_period;
    __u64 batch_ns;
    __u32 batch_ifindex;
    __u32 batch_left;
};

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct cpu);
} cpus SEC(".maps");

static __always_inline struct cpu *this_cpu(void)
{
    __u32 zero = 0;

    return bpf_map_lookup_elem(&cpus, &zero);
}
