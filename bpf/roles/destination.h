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
    /* An exchange begins as an IPv6 socket tuple does. */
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

/*
 * Whether the request has a receive timestamp that the router's own NTP server will want.
 * Attaching an skb_meta would overwrite it. A listening socket alone does not prove that the
 * request is for the router, since it may be bound to the wildcard address.
 */
__noinline int is_timestamped_for_router(struct __sk_buff *skb, const struct pkt_info *pkt)
{
    struct exchange exchange;

    if (!skb->tstamp || skb->pkt_type != PACKET_HOST || !pkt ||
        !read_exchange(skb, pkt, FROM_CLIENT, &exchange) || !has_listener(skb, &exchange))
        return false;

    struct bpf_fib_lookup route = {
        .family = exchange.ipv6 ? AF_INET6 : AF_INET,
        .ifindex = skb->ifindex,
    };

    __builtin_memcpy(route.ipv6_src, exchange.client, sizeof(route.ipv6_src));
    __builtin_memcpy(route.ipv6_dst, exchange.server, sizeof(route.ipv6_dst));

    long verdict = bpf_fib_lookup(skb, &route, sizeof(route), 0);

    return verdict == BPF_FIB_LKUP_RET_NOT_FWDED || verdict == BPF_FIB_LKUP_RET_FWD_DISABLED;
}
