// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The least that an XDP router does for an IPv4 packet: the yardstick for xdp-forward. */
#include <linux/bpf.h>

#include "xdp/route.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

struct {
    __uint(type, BPF_MAP_TYPE_DEVMAP_HASH);
    __uint(max_entries, 8);
    __type(key, __u32);   /* ifindex */
    __type(value, __u32); /* the same */
} egress_ports SEC(".maps");

SEC("xdp.frags") int bare_forward(struct xdp_md *ctx)
{
    struct plain_headers *headers = (void *)(long)ctx->data;
    const struct iphdr *ip = ipv4_of(headers);

    if ((void *)(headers + 1) > (void *)(long)ctx->data_end ||
        headers->ethernet.h_proto != bpf_htons(ETH_P_IP) || ip->ttl <= 1)
        return XDP_PASS;

    struct bpf_fib_lookup route = {
        .family = AF_INET,
        .l4_protocol = ip->protocol,
        .tot_len = bpf_ntohs(ip->tot_len),
        .ifindex = ctx->ingress_ifindex,
        .tos = ip->tos,
        .ipv4_src = ip->saddr,
        .ipv4_dst = ip->daddr,
    };

    if (bpf_fib_lookup(ctx, &route, sizeof(route), 0) != BPF_FIB_LKUP_RET_SUCCESS)
        return XDP_PASS;
    take_route(headers, false, &route);
    return bpf_redirect_map(&egress_ports, route.ifindex, XDP_DROP);
}
