/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* IP forwarding in XDP, for plain unicast only. All else is left to the stack. */
#pragma once

#include "packet/checksum.h"

#define AF_INET 2
#define AF_INET6 10

/* "This network", loopback, multicast and reserved: the stack drops packets from and to them. */
static __always_inline bool is_martian(__be32 address)
{
    __u8 first_octet = bpf_ntohl(address) >> 24;

    return first_octet == 0 || first_octet == 127 || first_octet >= 224;
}

static __always_inline bool describe_ipv4(const struct iphdr *ip, struct bpf_fib_lookup *route)
{
    if (ip->ihl != sizeof(*ip) / 4 || ip->ttl <= 1 ||
        csum_fold(sum_words(ip, sizeof(*ip))) != 0xffff)
        return false;
    if (is_martian(ip->saddr) || is_martian(ip->daddr))
        return false;
    route->family = AF_INET;
    route->tos = ip->tos;
    route->ipv4_src = ip->saddr;
    route->ipv4_dst = ip->daddr;
    return true;
}

/* The look-up itself refuses multicast, link-local and loopback addresses. */
static __always_inline bool describe_ipv6(const struct ipv6hdr *ip, struct bpf_fib_lookup *route)
{
    if (!is_datagram(ip->nexthdr) || ip->hop_limit <= 1 || !ip->saddr.in6_u.u6_addr32[0])
        return false;
    route->family = AF_INET6;
    route->flowinfo = *(const __be32 *)ip & bpf_htonl(0x0fffffff);
    __builtin_memcpy(route->ipv6_src, &ip->saddr, sizeof(ip->saddr));
    __builtin_memcpy(route->ipv6_dst, &ip->daddr, sizeof(ip->daddr));
    return true;
}

/* The Ethernet header and either IP header. Even an IPv4 timing packet is at least this long. */
struct plain_headers {
    struct ethhdr ethernet;
    union {
        struct iphdr ipv4;
        struct ipv6hdr ipv6;
    };
} __attribute__((packed, aligned(2)));

static __always_inline struct iphdr *ipv4_of(struct plain_headers *headers)
{
    return (void *)headers + sizeof(struct ethhdr);
}

static __always_inline struct ipv6hdr *ipv6_of(struct plain_headers *headers)
{
    return (void *)headers + sizeof(struct ethhdr);
}

/* Finds the next hop of a packet that must fit its link with `extra` octets added. */
static __always_inline bool find_route(struct xdp_md *ctx, const struct frame *frame,
                                       const struct pkt_info *pkt, const struct port *port,
                                       __u32 extra, struct bpf_fib_lookup *route)
{
    struct plain_headers *headers = frame_at(frame, 0, sizeof(*headers));
    const struct udphdr *udp = frame_at(frame, pkt->transport, sizeof(*udp));

    if (!headers || !udp || pkt->bare || pkt->network != sizeof(struct ethhdr) ||
        !same_mac(headers->ethernet.h_dest, port->mac))
        return false;
    if (!(pkt->ipv6 ? describe_ipv6(ipv6_of(headers), route)
                    : describe_ipv4(ipv4_of(headers), route)))
        return false;
    route->l4_protocol = pkt->protocol == PROTOCOL_UDPLITE ? IPPROTO_UDPLITE : IPPROTO_UDP;
    route->sport = udp->source;
    route->dport = udp->dest;
    route->tot_len = frame->length - sizeof(struct ethhdr) + extra;
    route->ifindex = ctx->ingress_ifindex;
    /*
     * A packet that would leave by the port it came in by may need an ICMP redirect from the stack.
     */
    return bpf_fib_lookup(ctx, route, sizeof(*route), 0) == BPF_FIB_LKUP_RET_SUCCESS &&
           route->ifindex != ctx->ingress_ifindex;
}

static __always_inline __u64 sum_addresses(struct plain_headers *headers, bool ipv6)
{
    return ipv6 ? sum_words(&ipv6_of(headers)->saddr, 2 * sizeof(struct in6_addr))
                : sum_words(&ipv4_of(headers)->saddr, 2 * sizeof(__be32));
}

static __always_inline void take_route(struct plain_headers *headers, bool ipv6,
                                       const struct bpf_fib_lookup *route)
{
    if (ipv6) {
        ipv6_of(headers)->hop_limit--;
    } else {
        struct iphdr *ip = ipv4_of(headers);
        __u32 check = ip->check + bpf_htons(0x0100);

        ip->ttl--;
        ip->check = check + (check >= 0xffff);
    }
    __builtin_memcpy(headers->ethernet.h_dest, route->dmac, ETH_ALEN);
    __builtin_memcpy(headers->ethernet.h_source, route->smac, ETH_ALEN);
}
