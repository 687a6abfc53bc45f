// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* NAT for UDP over IPv4 in TC, where netfilter knows nothing of it. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#define IP_START sizeof(struct ethhdr)
#define UDP_START (IP_START + sizeof(struct iphdr))
#define UDP_CHECKSUM (UDP_START + offsetof(struct udphdr, check))

/* As in a packet without IP options: source and destination address, and then the two ports. */
struct flow {
    __be32 addresses[2];
    __be16 ports[2];
};

/* The test fills in both directions. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 256);
    __type(key, struct flow);
    __type(value, struct flow);
} translations SEC(".maps");

SEC("tc") int translate(struct __sk_buff *skb)
{
    const __u32 flow_start = IP_START + offsetof(struct iphdr, saddr);
    struct flow from;

    if (skb->protocol != bpf_htons(ETH_P_IP) ||
        bpf_skb_load_bytes(skb, flow_start, &from, sizeof(from)))
        return TC_ACT_UNSPEC;

    const struct flow *to = bpf_map_lookup_elem(&translations, &from);

    if (!to)
        return TC_ACT_UNSPEC;
    for (int end = 0; end < 2; end++) {
        bpf_l3_csum_replace(skb, IP_START + offsetof(struct iphdr, check), from.addresses[end],
                            to->addresses[end], sizeof(__be32));
        bpf_l4_csum_replace(skb, UDP_CHECKSUM, from.addresses[end], to->addresses[end],
                            sizeof(__be32) | BPF_F_PSEUDO_HDR | BPF_F_MARK_MANGLED_0);
        bpf_l4_csum_replace(skb, UDP_CHECKSUM, from.ports[end], to->ports[end],
                            sizeof(__be16) | BPF_F_MARK_MANGLED_0);
    }
    bpf_skb_store_bytes(skb, flow_start, to, sizeof(*to), 0);
    return TC_ACT_UNSPEC;
}
