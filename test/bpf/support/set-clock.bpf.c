// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The data path with a clock that the test sets, so that a residence is exact to the nanosecond. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u64);
} clock SEC(".maps");

static __always_inline __u64 read_set_clock(void)
{
    __u32 zero = 0;
    const __u64 *now_ns = bpf_map_lookup_elem(&clock, &zero);

    return now_ns ? *now_ns : 0;
}

#define bpf_ktime_get_ns read_set_clock
#include "main.bpf.c"
