/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Tells a host that floods from one that asks a few times a second.
 *
 * Two things are scarce: the part of a shaper's rate in which timing packets may overtake other
 * traffic (tc/first.h), and the budget for holds (tc/hold.h). A "heavy user" is refused each of
 * them sooner than other hosts are, so that a flood cannot use them up. Hosts are told apart by a
 * hash of their address, so any two have a chance of 1 in 4,096 of being counted as one.
 */
#pragma once

#include "budget.h"
#include "maps.h"
#include "packet/parse.h"

/* A host is a heavy user beyond 16 packets a second, after a burst of 32. */
#define LIGHT_COST_NS (NS_PER_SECOND / 16)
#define LIGHT_BURST_NS (32 * LIGHT_COST_NS)

enum end {
    SOURCE,
    DESTINATION,
};

/*
 * Hashes the message's source or destination: the IP address, or for PTP over Ethernet the MAC
 * address. The hash is always odd, which leaves even values free for OWN_CLIENT and OWN_SERVER.
 */
static __always_inline __u32 address_hash(const struct __sk_buff *skb, const struct pkt_info *pkt,
                                          enum end end)
{
    struct frame frame = frame_of_skb(skb);
    __u64 words[2] = {};

    if (pkt->bare) {
        const struct ethhdr *ethernet = frame_at(&frame, 0, sizeof(*ethernet));

        if (ethernet)
            __builtin_memcpy(words, end == SOURCE ? ethernet->h_source : ethernet->h_dest,
                             ETH_ALEN);
    } else {
        /* Even an IPv4 timing packet is long enough for this read of an IPv6 header's size. */
        const struct ipv6hdr *ipv6 = frame_at(&frame, pkt->network, sizeof(*ipv6));
        const struct iphdr *ipv4 = (const void *)ipv6;

        if (ipv6 && pkt->ipv6)
            __builtin_memcpy(words, end == SOURCE ? &ipv6->saddr : &ipv6->daddr, sizeof(words));
        else if (ipv6)
            words[0] = end == SOURCE ? ipv4->saddr : ipv4->daddr;
    }
    return hash_64(hash_64(words[0]) ^ words[1]) >> 32 | 1;
}

/* A host's record for one resource: 0 for holds, or a number made of port and protocol. */
static __always_inline struct usage *usage_of(__u32 address_hash, __u32 resource)
{
    __u32 index = hash_64((__u64)resource << 32 | address_hash) >> (64 - USAGE_BITS);

    return bpf_map_lookup_elem(&usages, &index);
}

/* Counts one more packet of the host's. A heavy user stays one until it has slowed down. */
static __always_inline bool is_heavy_user(struct usage *usage, __u64 now_ns)
{
    return owe(&usage->booked_ns, now_ns, LIGHT_COST_NS, 2 * LIGHT_BURST_NS) > LIGHT_BURST_NS;
}
