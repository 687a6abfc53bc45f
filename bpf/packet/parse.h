/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Finds the NTP or PTP message in a packet, under any VLAN, PPPoE, IP and UDP headers. */
#pragma once

#include "packet/frame.h"
#include "packet/ntp_ports.h"
#include "shared.h"
#include "packet/wire.h"

#define MAX_VLAN_TAGS 2
#define MAX_IPV6_EXTENSIONS 8
#define MAX_EXTENSION_FIELDS 64

/* The result for a message that nothing keeps from being corrected. */
#define CORRECTABLE RESULT_CORRECTED

/* Where a timing message lies. Offsets count from the start of the frame. */
struct pkt_info {
    __u32 network;   /* the IP header */
    __u32 transport; /* the UDP header */
    __u32 payload;   /* the NTP or PTP header */
    __u32 ip_end;    /* as the IP header has it */
    __u32 end;       /* as the UDP header has it; UDP-Lite ends with IP */
    enum protocol protocol;
    bool ipv6;
    bool fragment;
    bool pppoe; /* a PPPoE header ends at `network` */
    bool bare;  /* PTP straight in Ethernet, with no IP or UDP header */

    /* Set by classify() */
    bool authenticated;               /* it has a MAC or an NTS authenticator */
    bool is_correction_authenticated; /* the MAC or authenticator covers `correction` */
    __u8 covered;     /* octets from `correction` on that the checksum covers; at most 12 */
    __u32 correction; /* the Delay Correction or PTP's correctionField; 0 if none */
    __u32 fields_end;
    __u16 last_length;      /* of the field that ends at `fields_end` */
    bool after_short_field; /* the field before the Correction Field is as short as a MAC */
    /* For NTPv5; see walk_ntpv5(). */
    bool names_known_draft;
    bool must_not_change;
    bool is_two_step; /* PTP that tc/two_step.h is to handle */
};

enum parsed {
    PARSED_OTHER,
    PARSED_TIMING,
    PARSED_OTHER_PORT, /* a datagram for some other UDP port; `transport` is set */
    PARSED_SHORT,      /* a header runs past the linear part */
};

static __always_inline bool is_enabled(const struct port *port, const struct pkt_info *pkt)
{
    return port->protocols & 1 << pkt->protocol;
}

/* NTP's control and private messages (modes 6 and 7) carry no time. */
static __always_inline bool carries_time(__u8 ntp_mode)
{
    return ntp_mode >= NTP_MODE_ACTIVE && ntp_mode <= NTP_MODE_BROADCAST;
}

static __always_inline bool is_datagram(__u8 ip_protocol)
{
    return ip_protocol == IPPROTO_UDP || ip_protocol == IPPROTO_UDPLITE;
}

static __always_inline bool has_port(const struct udphdr *udp, __u16 port)
{
    return udp->dest == bpf_htons(port) || udp->source == bpf_htons(port);
}

static __always_inline enum parsed parse_transport(const struct frame *frame, __u8 ip_protocol,
                                                   struct pkt_info *pkt)
{
    const struct udphdr *udp = frame_at(frame, pkt->transport, sizeof(*udp));

    if (!udp)
        return PARSED_SHORT;
    /* This is set for any port, so that parse_ptp_general() can tell UDP-Lite from UDP. */
    pkt->protocol = ip_protocol == IPPROTO_UDP ? PROTOCOL_NTPV4 : PROTOCOL_UDPLITE;
    if (!has_ntp_port(udp)) {
        if (!has_port(udp, PTP_EVENT_PORT) || ip_protocol != IPPROTO_UDP)
            return PARSED_OTHER_PORT;
        pkt->protocol = PROTOCOL_PTP;
    }
    pkt->bare = false;
    pkt->payload = pkt->transport + sizeof(*udp);
    pkt->end = ip_protocol == IPPROTO_UDP ? pkt->transport + bpf_ntohs(udp->len) : pkt->ip_end;
    return PARSED_TIMING;
}

static __always_inline enum parsed parse_ipv4(const struct frame *frame, struct pkt_info *pkt)
{
    const struct iphdr *ip = frame_at(frame, pkt->network, sizeof(*ip));

    if (!ip)
        return PARSED_SHORT;
    if (!is_datagram(ip->protocol) || ip->frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET))
        return PARSED_OTHER;
    if (ip->version != 4 || ip->ihl < sizeof(*ip) / 4)
        return PARSED_OTHER;
    pkt->ipv6 = false;
    pkt->fragment = ip->frag_off & bpf_htons(IPV4_MORE_FRAGMENTS);
    pkt->transport = pkt->network + ip->ihl * 4;
    pkt->ip_end = pkt->network + bpf_ntohs(ip->tot_len);
    return parse_transport(frame, ip->protocol, pkt);
}

/* The IPv6 extension headers that the parser skips. What follows AH or ESP must not change. */
static __always_inline bool is_passable_extension(__u8 next_header)
{
    return next_header == IPPROTO_HOPOPTS || next_header == IPPROTO_ROUTING ||
           next_header == IPPROTO_DSTOPTS || next_header == IPPROTO_FRAGMENT;
}

static __always_inline enum parsed parse_ipv6(const struct frame *frame, struct pkt_info *pkt)
{
    const struct ipv6hdr *ip = frame_at(frame, pkt->network, sizeof(*ip));

    if (!ip)
        return PARSED_SHORT;

    __u64 offset = pkt->network + sizeof(*ip);
    __u8 next = ip->nexthdr;
    bool fragment = false;

    if (next == IPPROTO_TCP)
        return PARSED_OTHER;
#pragma nounroll
    for (int walked = 0; walked < MAX_IPV6_EXTENSIONS && is_passable_extension(next); walked++) {
        const struct ipv6_extension *extension = frame_at(frame, offset, sizeof(*extension));

        if (!extension)
            return PARSED_SHORT;
        if (next != IPPROTO_FRAGMENT)
            offset += extension->length * sizeof(*extension);
        else if (extension->fragment_offset & bpf_htons(IPV6_FRAGMENT_OFFSET))
            return PARSED_OTHER;
        else
            fragment = true;
        offset += sizeof(*extension);
        next = extension->next_header;
    }
    if (!is_datagram(next) || ip->version != 6)
        return PARSED_OTHER;
    pkt->ipv6 = true;
    pkt->fragment = fragment;
    pkt->transport = offset;
    pkt->ip_end = pkt->network + sizeof(*ip) + bpf_ntohs(ip->payload_len);
    return parse_transport(frame, next, pkt);
}

static __always_inline enum parsed parse_network(const struct frame *frame, __be16 ethertype,
                                                 __u64 offset, struct pkt_info *pkt)
{
    pkt->network = offset;
    if (ethertype == bpf_htons(ETH_P_IP))
        return parse_ipv4(frame, pkt);
    if (ethertype == bpf_htons(ETH_P_IPV6))
        return parse_ipv6(frame, pkt);
    if (ethertype != bpf_htons(ETH_P_1588))
        return PARSED_OTHER;
    pkt->protocol = PROTOCOL_PTP;
    pkt->bare = true;
    pkt->ipv6 = pkt->fragment = false;
    pkt->transport = pkt->payload = offset;
    pkt->ip_end = pkt->end = frame->length;
    return PARSED_TIMING;
}

static __always_inline bool same_mac(const void *one, const void *other)
{
    const __u16 *a = one, *b = other;

    return !((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]));
}

static __always_inline bool is_vlan(__be16 ethertype)
{
    return ethertype == bpf_htons(ETH_P_8021Q) || ethertype == bpf_htons(ETH_P_8021AD);
}

/* The EtherType of what a session frame carries, or 0 if that is not IP. */
static __always_inline __be16 ethertype_in(const struct pppoe_header *pppoe)
{
    if (pppoe->version_type != PPPOE_VERSION_TYPE || pppoe->code)
        return 0;
    if (pppoe->ppp_protocol == bpf_htons(PPP_IPV4))
        return bpf_htons(ETH_P_IP);
    return pppoe->ppp_protocol == bpf_htons(PPP_IPV6) ? bpf_htons(ETH_P_IPV6) : 0;
}

/* A tag that offload has moved into the skb's metadata is not in the frame, and needs no skip. */
static __always_inline enum parsed parse_ethernet(const struct frame *frame, struct pkt_info *pkt)
{
    const struct ethhdr *ethernet = frame_at(frame, 0, sizeof(*ethernet));

    if (!ethernet)
        return PARSED_SHORT;

    __be16 ethertype = ethernet->h_proto;
    __u64 offset = sizeof(*ethernet);

    for (int tags = 0; tags < MAX_VLAN_TAGS && unlikely(is_vlan(ethertype)); tags++) {
        const struct vlan_tag *tag = frame_at(frame, offset, sizeof(*tag));
        if (!tag)
            return PARSED_SHORT;
        ethertype = tag->ethertype;
        offset += sizeof(*tag);
    }
    pkt->pppoe = ethertype == bpf_htons(ETH_P_PPP_SES);
    if (unlikely(pkt->pppoe)) {
        const struct pppoe_header *pppoe = frame_at(frame, offset, sizeof(*pppoe));

        if (!pppoe)
            return PARSED_SHORT;
        ethertype = ethertype_in(pppoe);
        offset += sizeof(*pppoe);
    }
    return parse_network(frame, ethertype, offset, pkt);
}
