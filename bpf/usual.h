/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The short cut. Nearly every packet is untagged and has no IP options, so a glance at fixed
 * offsets tells other traffic; and nearly every packet with a field is a header and that field
 * alone. Whatever the glance cannot settle goes to parse.h and classify.h, which define the rules.
 */
#pragma once

#include "parse.h"

#define USUAL_IPV4_TRANSPORT (sizeof(struct ethhdr) + sizeof(struct iphdr))
#define USUAL_IPV6_TRANSPORT (sizeof(struct ethhdr) + sizeof(struct ipv6hdr))

struct usual_datagram {
    struct udphdr udp;
    struct ntp_header ntp;
    struct correction_field field;
} __attribute__((packed, aligned(4)));

enum glance {
    GLANCE_OTHER,
    GLANCE_UNSURE,
    /* It may be the usual packet, and the value is the offset of its UDP header. */
    GLANCE_IPV4 = USUAL_IPV4_TRANSPORT,
    GLANCE_IPV6 = USUAL_IPV6_TRANSPORT,
};

static __always_inline bool has_timing_port(const struct udphdr *udp)
{
    __be16 source = udp->source, destination = udp->dest;

    if (destination == bpf_htons(NTP_PORT) || destination == bpf_htons(PTP_EVENT_PORT))
        return true;
    /* Keeps these as four branches, which the compiler would turn into slower arithmetic. */
    barrier_var(source);
    return source == bpf_htons(NTP_PORT) || source == bpf_htons(PTP_EVENT_PORT);
}

static __always_inline enum glance glance_at_ipv4(const struct iphdr *ip)
{
    if (!is_datagram(ip->protocol))
        return GLANCE_OTHER;
    if (*(const __u8 *)ip != 0x45)
        return GLANCE_UNSURE;
    if (likely(!has_timing_port((const void *)(ip + 1))))
        return GLANCE_OTHER;
    barrier();
    if (ip->protocol != IPPROTO_UDP ||
        ip->frag_off & bpf_htons(IPV4_MORE_FRAGMENTS | IPV4_FRAGMENT_OFFSET) ||
        ip->tot_len != bpf_htons(sizeof(*ip) + sizeof(struct usual_datagram)))
        return GLANCE_UNSURE;
    return GLANCE_IPV4;
}

static __always_inline enum glance glance_at_ipv6(const struct frame *frame,
                                                  const struct ipv6hdr *ip)
{
    if (ip->nexthdr == IPPROTO_TCP)
        return GLANCE_OTHER;

    const struct udphdr *udp = (const void *)(ip + 1);

    if (ip->nexthdr != IPPROTO_UDP || (const void *)(udp + 1) > frame->data_end)
        return GLANCE_UNSURE;
    if (likely(!has_timing_port(udp)))
        return GLANCE_OTHER;
    if (ip->version != 6 || ip->payload_len != bpf_htons(sizeof(struct usual_datagram)))
        return GLANCE_UNSURE;
    return GLANCE_IPV6;
}

static __always_inline enum glance glance_at(const struct frame *frame)
{
    const struct ethhdr *ethernet = frame->data;

    if (unlikely(frame->data + USUAL_IPV4_TRANSPORT + sizeof(struct udphdr) > frame->data_end))
        return GLANCE_UNSURE;

    __be16 ethertype = *(const __be16 *)((const void *)ethernet + offsetof(struct ethhdr, h_proto));

    if (likely(ethertype == bpf_htons(ETH_P_IP)))
        return glance_at_ipv4((const void *)(ethernet + 1));
    if (ethertype == bpf_htons(ETH_P_IPV6))
        return glance_at_ipv6(frame, (const void *)(ethernet + 1));
    return GLANCE_UNSURE;
}

/* Completes the glance. True if classify() would find the packet correctable. */
static __always_inline bool is_usual(const struct frame *frame, const struct port *port,
                                     __u64 transport)
{
    const struct usual_datagram *datagram = frame_at(frame, transport, sizeof(*datagram));

    if (!datagram)
        return false;

    __u8 first_octet = datagram->ntp.leap_version_mode;

    return has_port(&datagram->udp, NTP_PORT) &&
           datagram->udp.len == bpf_htons(sizeof(*datagram)) && NTP_VERSION(first_octet) == 4 &&
           carries_time(NTP_MODE(first_octet)) &&
           datagram->field.header.type == bpf_htons(port->field_type) &&
           datagram->field.header.length == bpf_htons(sizeof(datagram->field)) &&
           port->protocols & 1 << PROTOCOL_NTPV4;
}

/* What parse.h and classify.h would say of it. As constants, most of this costs nothing. */
static __always_inline struct message usual_message(__u64 transport)
{
    return (struct message){
        .network = sizeof(struct ethhdr),
        .transport = transport,
        .payload = transport + offsetof(struct usual_datagram, ntp),
        .end = transport + sizeof(struct usual_datagram),
        .correction = transport + offsetof(struct usual_datagram, field.transit),
        .covered = sizeof(struct transit_part),
        .protocol = PROTOCOL_NTPV4,
        .ipv6 = transport == USUAL_IPV6_TRANSPORT,
    };
}
