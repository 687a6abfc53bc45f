/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Tells timing packets from all other traffic. */
#pragma once

#include "frame.h"
#include "shared.h"
#include "wire.h"

#define MAX_VLAN_TAGS 2
#define MAX_IPV6_EXTENSIONS 8
#define MAX_EXTENSION_FIELDS 64

/* The result for a message that nothing keeps from being corrected. */
#define CORRECTABLE RESULT_CORRECTED

/* Where a timing message lies. Offsets count from the start of the frame. */
struct message {
    __u64 network;   /* the IP header */
    __u64 transport; /* the UDP header */
    __u64 payload;   /* the NTP or PTP header */
    __u64 ip_end;    /* as the IP header has it */
    __u64 end;       /* as the UDP header has it; UDP-Lite ends with IP */
    enum protocol protocol;
    bool ipv6;
    bool fragment;
    bool bare; /* PTP straight in Ethernet, with no IP or UDP header */

    /* Set by classify() */
    bool authenticated; /* it has a MAC or an NTS authenticator */
    bool sealed;        /* and that covers `correction` */
    __u8 covered;       /* how many octets from `correction` on the checksum covers, up to 12 */
    __u64 correction;   /* the correction that a device adds to, or 0 */
    __u64 fields_end;
    __u16 last_length;      /* of the field that ends there */
    bool after_short_field; /* the one before the Correction Field is no longer than a MAC */
};

enum parsed {
    PARSED_OTHER,
    PARSED_TIMING,
    PARSED_OTHER_PORT, /* a datagram, and `transport` says where */
    PARSED_SHORT,      /* a header runs past the linear part */
};

static __always_inline bool is_enabled(const struct port *port, const struct message *message)
{
    return port->protocols & 1 << message->protocol;
}

/* Control and private messages do not. */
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
                                                   struct message *message)
{
    const struct udphdr *udp = frame_at(frame, message->transport, sizeof(*udp));

    if (!udp)
        return PARSED_SHORT;
    if (has_port(udp, NTP_PORT))
        message->protocol = ip_protocol == IPPROTO_UDP ? PROTOCOL_NTPV4 : PROTOCOL_UDPLITE;
    else if (has_port(udp, PTP_EVENT_PORT) && ip_protocol == IPPROTO_UDP)
        message->protocol = PROTOCOL_PTP;
    else
        return PARSED_OTHER_PORT;
    message->bare = false;
    message->payload = message->transport + sizeof(*udp);
    message->end =
        ip_protocol == IPPROTO_UDP ? message->transport + bpf_ntohs(udp->len) : message->ip_end;
    return PARSED_TIMING;
}

static __always_inline enum parsed parse_ipv4(const struct frame *frame, struct message *message)
{
    const struct iphdr *ip = frame_at(frame, message->network, sizeof(*ip));

    if (!ip)
        return PARSED_SHORT;
    if (!is_datagram(ip->protocol) || ip->frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET))
        return PARSED_OTHER;
    if (ip->version != 4 || ip->ihl < sizeof(*ip) / 4)
        return PARSED_OTHER;
    message->ipv6 = false;
    message->fragment = ip->frag_off & bpf_htons(IPV4_MORE_FRAGMENTS);
    message->transport = message->network + ip->ihl * 4;
    message->ip_end = message->network + bpf_ntohs(ip->tot_len);
    return parse_transport(frame, ip->protocol, message);
}

/* AH and ESP are not among them: what lies under those is not ours to change. */
static __always_inline bool is_passable_extension(__u8 next_header)
{
    return next_header == IPPROTO_HOPOPTS || next_header == IPPROTO_ROUTING ||
           next_header == IPPROTO_DSTOPTS || next_header == IPPROTO_FRAGMENT;
}

static __always_inline enum parsed parse_ipv6(const struct frame *frame, struct message *message)
{
    const struct ipv6hdr *ip = frame_at(frame, message->network, sizeof(*ip));

    if (!ip)
        return PARSED_SHORT;

    __u64 offset = message->network + sizeof(*ip);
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
    message->ipv6 = true;
    message->fragment = fragment;
    message->transport = offset;
    message->ip_end = message->network + sizeof(*ip) + bpf_ntohs(ip->payload_len);
    return parse_transport(frame, next, message);
}

static __always_inline enum parsed parse_network(const struct frame *frame, __be16 ethertype,
                                                 __u64 offset, struct message *message)
{
    message->network = offset;
    if (ethertype == bpf_htons(ETH_P_IP))
        return parse_ipv4(frame, message);
    if (ethertype == bpf_htons(ETH_P_IPV6))
        return parse_ipv6(frame, message);
    if (ethertype != bpf_htons(ETH_P_1588))
        return PARSED_OTHER;
    message->protocol = PROTOCOL_PTP;
    message->bare = true;
    message->ipv6 = message->fragment = false;
    message->transport = message->payload = offset;
    message->ip_end = message->end = frame->length;
    return PARSED_TIMING;
}

static __always_inline bool is_vlan(__be16 ethertype)
{
    return ethertype == bpf_htons(ETH_P_8021Q) || ethertype == bpf_htons(ETH_P_8021AD);
}

/* A tag that offload has moved into the skb's metadata is not in the frame, and needs no skip. */
static __always_inline enum parsed parse_ethernet(const struct frame *frame,
                                                  struct message *message)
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
    return parse_network(frame, ethertype, offset, message);
}
