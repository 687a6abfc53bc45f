/* Hands the UDP for one host from TC ingress straight to its veth, as container networks do. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

struct container {
    __u32 ifindex; /* of the veth's end in the router */
    __u8 mac[ETH_ALEN];
    __u16 skips_veth; /* with bpf_redirect_peer(), past that end's hooks and qdisc */
};

/* By IPv4 address. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 1);
    __type(key, __be32);
    __type(value, struct container);
} containers SEC(".maps");

SEC("tc")
int deliver(struct __sk_buff *skb)
{
    struct iphdr ip;

    if (skb->protocol != bpf_htons(ETH_P_IP) ||
        bpf_skb_load_bytes(skb, ETH_HLEN, &ip, sizeof(ip)) || ip.protocol != IPPROTO_UDP)
        return TC_ACT_UNSPEC;

    const struct container *container = bpf_map_lookup_elem(&containers, &ip.daddr);

    if (!container || bpf_skb_store_bytes(skb, 0, container->mac, ETH_ALEN, 0))
        return TC_ACT_UNSPEC;
    return container->skips_veth ? bpf_redirect_peer(container->ifindex, 0)
                                 : bpf_redirect(container->ifindex, 0);
}
