/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Rejects other traffic as cheaply as possible, since every packet of the port comes here.
 *
 * Nearly all packets are untagged and have no IP options or extension headers, so a look at fixed
 * offsets shows that they are not timing packets. Each function returns false for those, and true
 * if the packet may be one. parse.h decides about the rest.
 */
#pragma once

#include "packet/parse.h"

#define IPV4_WITHOUT_OPTIONS 0x45 /* the first octet: version 4, and a header of 5 words */

static __always_inline bool has_timing_port(const struct udphdr *udp)
{
    return has_ntp_port(udp) || has_port(udp, PTP_EVENT_PORT) ||
           udp->dest == bpf_htons(PTP_GENERAL_PORT);
}

static __always_inline bool prefilter_ipv4(const struct iphdr *ip, const void *data_end)
{
    const struct udphdr *udp = (const void *)(ip + 1);

    if (unlikely((const void *)(udp + 1) > data_end))
        return true;
    if (!is_datagram(ip->protocol))
        return false;
    return unlikely(*(const __u8 *)ip != IPV4_WITHOUT_OPTIONS || has_timing_port(udp));
}

static __always_inline bool prefilter_ipv6(const struct ipv6hdr *ip, const void *data_end)
{
    const struct udphdr *udp = (const void *)(ip + 1);

    if (unlikely((const void *)(udp + 1) > data_end))
        return true;
    if (ip->nexthdr == IPPROTO_TCP)
        return false;
    return unlikely(ip->nexthdr != IPPROTO_UDP || has_timing_port(udp));
}

/* For a frame that starts at its network header. */
static __always_inline bool prefilter_l3(struct frame frame, __be16 ethertype)
{
    if (likely(ethertype == bpf_htons(ETH_P_IP)))
        return prefilter_ipv4(frame.data, frame.data_end);
    if (ethertype == bpf_htons(ETH_P_IPV6))
        return prefilter_ipv6(frame.data, frame.data_end);
    return true;
}

static __always_inline bool prefilter_ethernet(struct frame frame)
{
    const struct ethhdr *ethernet = frame.data;

    frame.data += sizeof(*ethernet);
    if (unlikely(frame.data > frame.data_end))
        return true;
    if (likely(ethernet->h_proto != bpf_htons(ETH_P_PPP_SES)))
        return prefilter_l3(frame, ethernet->h_proto);

    const struct pppoe_header *pppoe = frame.data;

    frame.data += sizeof(*pppoe);
    return frame.data > frame.data_end || prefilter_l3(frame, ethertype_in(pppoe));
}
