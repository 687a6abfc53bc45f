/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The prefixes of `exempt`. A message is looked up as it arrives and again as it leaves, so an
 * address counts on either side of NAT.
 */
#pragma once

#include "maps.h"
#include "packet/parse.h"

/*
 * Whether its source or its destination is in one of them. Of multicast PTP only the group counts.
 * One direction does not name the client, and to correct only the other could make its error
 * larger.
 */
static __always_inline bool has_exempt_end(const struct frame *frame, const struct pkt_info *pkt)
{
    /* Even an IPv4 timing packet is long enough for this read of an IPv6 header's size. */
    const struct ipv6hdr *ipv6 = pkt->bare ? NULL : frame_at(frame, pkt->network, sizeof(*ipv6));
    const struct iphdr *ipv4 = (const void *)ipv6;
    struct prefix prefix = {
        .bits = 8 * (sizeof(prefix.ipv6) + sizeof(prefix.address)),
        .ipv6 = pkt->ipv6,
    };

    if (!ipv6)
        return false;

    bool is_multicast =
        pkt->ipv6 ? ipv6->daddr.s6_addr[0] == 0xff : IN_MULTICAST(bpf_ntohl(ipv4->daddr));
    int ends = pkt->protocol == PROTOCOL_PTP && is_multicast ? 1 : 2;

#pragma unroll
    for (int is_source = 0; is_source < 2 && is_source < ends; is_source++) {
        if (prefix.ipv6)
            __builtin_memcpy(prefix.address, is_source ? &ipv6->saddr : &ipv6->daddr, 16);
        else
            prefix.address[0] = is_source ? ipv4->saddr : ipv4->daddr;
        if (bpf_map_lookup_elem(&exempt, &prefix))
            return true;
    }
    return false;
}
