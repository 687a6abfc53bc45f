/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Corrected packets on their way from TC egress to the driver, where driver.bpf.c sees them again.
 * The skb's address identifies it; of a frame that a bridge below floods, that is the last copy.
 */
#pragma once

#include "requests.h"

#define WATCH_BITS 13

struct watch {
    __u64 skb_address; /* 0 while remember_request() takes the slot over */
    __u64 last_octets; /* tell the packet from another that got the address of a dropped one */
    __u64 stamped_ns;
    __u64 stats_key;
    __u64 namespace; /* of the first device that it reached, or 0 */
    __u32 length;
    __u32 remembered; /* it is a request in `server_requests`, and the rest is filled in */

    __s64 residence_ns;
    __s64 max_correction;
    struct exchange exchange;
    __be64 interleaved_origin; /* of its second entry, or 0 */
};

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1 << WATCH_BITS);
    __type(key, __u32);
    __type(value, struct watch);
} watches SEC(".maps");

/*
 * Whether each slot is in use. Every forwarded packet of the machine is looked up at the driver,
 * and this is small enough to stay in a CPU's cache.
 */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, bool[1 << WATCH_BITS]);
} watches_in_use SEC(".maps");

/* The verifier allows no arithmetic on a pointer, but takes the result of a swap for a number. */
static __always_inline __u64 address_of(const void *object)
{
    __u64 address = (__u64)object;

    asm("%0 = le64 %0" : "+r"(address));
    return address;
}

static __always_inline __u32 watch_index(__u64 skb_address)
{
    return skb_address * 0x9e3779b97f4a7c15ULL >> (64 - WATCH_BITS);
}

static __always_inline struct watch *watch_slot(__u64 skb_address)
{
    __u32 index = watch_index(skb_address);

    return bpf_map_lookup_elem(&watches, &index);
}

static __always_inline bool *watch_in_use(__u64 skb_address)
{
    __u32 zero = 0;
    bool *in_use = bpf_map_lookup_elem(&watches_in_use, &zero);

    return in_use ? &in_use[watch_index(skb_address)] : NULL;
}
