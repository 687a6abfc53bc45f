/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Where a stock client's request is going, which decides what may be done to it. */
#pragma once

#include <linux/if_packet.h>

#include "roles/requests.h"
#include "xdp/route.h"

__noinline int is_for_aware_server(struct __sk_buff *skb, const struct pkt_info *pkt)
{
    struct exchange exchange;

    if (!pkt || !read_exchange(skb, pkt, FROM_CLIENT, &exchange))
        return false;

    struct prefix prefix = {
        .bits = 8 * (sizeof(prefix.ipv6) + sizeof(prefix.address)),
        .ipv6 = exchange.ipv6,
    };

    __builtin_memcpy(prefix.address, exchange.server, sizeof(prefix.address));
    return bpf_map_lookup_elem(&aware_servers, &prefix) != NULL;
}

static __always_inline bool has_listener(struct __sk_buff *skb, const struct exchange *exchange)
{
    /* struct exchange starts with the same members as an IPv6 socket tuple, so it can be cast. */
    struct bpf_sock *socket;

    if (exchange->ipv6) {
        socket = bpf_sk_lookup_udp(skb, (struct bpf_sock_tuple *)exchange,
                                   offsetof(struct exchange, ipv6), BPF_F_CURRENT_NETNS, 0);
    } else {
        struct bpf_sock_tuple tuple = {.ipv4 = {exchange->client[0], exchange->server[0],
                                                exchange->client_port, exchange->server_port}};

        socket = bpf_sk_lookup_udp(skb, &tuple, sizeof(tuple.ipv4), BPF_F_CURRENT_NETNS, 0);
    }
    if (!socket)
        return false;
    bpf_sk_release(socket);
    return true;
}

/* Returns one of BPF_FIB_LKUP_RET_*. */
static __always_inline long look_up_route(struct __sk_buff *skb, const struct exchange *exchange,
                                          __u32 *egress_ifindex)
{
    struct bpf_fib_lookup route = {
        .family = exchange->ipv6 ? AF_INET6 : AF_INET,
        .ifindex = skb->ifindex,
    };

    __builtin_memcpy(route.ipv6_src, exchange->client, sizeof(route.ipv6_src));
    __builtin_memcpy(route.ipv6_dst, exchange->server, sizeof(route.ipv6_dst));

    long verdict = bpf_fib_lookup(skb, &route, sizeof(route), 0);

    *egress_ifindex = route.ifindex;
    return verdict;
}

static __always_inline bool ends_here(long route_verdict)
{
    return route_verdict == BPF_FIB_LKUP_RET_NOT_FWDED ||
           route_verdict == BPF_FIB_LKUP_RET_FWD_DISABLED;
}

/*
 * Whether a socket of the router itself will receive the packet. A listening socket alone does not
 * prove it, since that may be bound to the wildcard address.
 */
__noinline int is_for_router(struct __sk_buff *skb, const struct pkt_info *pkt)
{
    struct exchange exchange;
    __u32 ifindex;

    if (skb->pkt_type != PACKET_HOST || !pkt || !read_exchange(skb, pkt, FROM_CLIENT, &exchange) ||
        !has_listener(skb, &exchange))
        return false;
    return ends_here(look_up_route(skb, &exchange, &ifindex));
}

/*
 * Whether the router's own response comes from a transparent proxy, which binds its socket to the
 * address of the server that it stands in for. A time server to which requests are redirected also
 * seems to answer from that address, but only after NAT, so its socket has another.
 */
static __always_inline bool is_from_proxy(struct __sk_buff *skb, const struct exchange *exchange)
{
    const struct bpf_sock *socket = skb->sk;
    __u32 ifindex;

    if (!socket)
        return false;
    if (exchange->ipv6 ? socket->src_ip6[0] != exchange->server[0] ||
                             socket->src_ip6[1] != exchange->server[1] ||
                             socket->src_ip6[2] != exchange->server[2] ||
                             socket->src_ip6[3] != exchange->server[3]
                       : socket->src_ip4 != exchange->server[0])
        return false;
    return !ends_here(look_up_route(skb, exchange, &ifindex));
}
