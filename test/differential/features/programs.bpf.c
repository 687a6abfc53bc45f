/* An operator's TC programs. Each records what it sees, and then acts on the selected streams. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>
#include <stddef.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define CLIENT_ADDRESS bpf_htonl(0xc6120101) /* 198.18.1.1 */
#define PUBLIC_ADDRESS bpf_htonl(0xc6120701) /* 198.18.7.1 */
/* Priority 3 and no VLAN, so that a host still accepts the frame. */
#define PRIORITY_TAG 0x6000

struct sighting {
    __u32 lead; /* the first 16 bits of the network header, which tell the stream */
    __u32 uid;
    __u32 mark;
    __u32 priority;
};

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 1024);
    __type(key, struct sighting);
    __type(value, __u32);
} sightings SEC(".maps");

/* By lead, the mark or priority to set. Programs that set neither only look for the key. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 256);
    __type(key, __u32);
    __type(value, __u32);
} selected SEC(".maps");

/* Counts the packet. Returns its entry in `selected`, or NULL. */
static __always_inline const __u32 *record(struct __sk_buff *skb)
{
    __be16 lead = 0;

    bpf_skb_load_bytes_relative(skb, 0, &lead, sizeof(lead), BPF_HDR_START_NET);

    struct sighting key = {bpf_ntohs(lead), bpf_get_socket_uid(skb), skb->mark, skb->priority};

    bpf_map_update_elem(&sightings, &key, &(__u32){0}, BPF_NOEXIST);

    __u32 *count = bpf_map_lookup_elem(&sightings, &key);

    if (count)
        __sync_fetch_and_add(count, 1);
    return bpf_map_lookup_elem(&selected, &key.lead);
}

SEC("tc")
int count(struct __sk_buff *skb)
{
    record(skb);
    return TC_ACT_UNSPEC;
}

SEC("tc")
int accept(struct __sk_buff *skb)
{
    return record(skb) ? TC_ACT_OK : TC_ACT_UNSPEC;
}

SEC("tc")
int drop(struct __sk_buff *skb)
{
    return record(skb) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

SEC("tc")
int set_mark(struct __sk_buff *skb)
{
    const __u32 *mark = record(skb);

    if (mark)
        skb->mark = *mark;
    return TC_ACT_UNSPEC;
}

SEC("tc")
int set_priority(struct __sk_buff *skb)
{
    const __u32 *priority = record(skb);

    if (priority)
        skb->priority = *priority;
    return TC_ACT_UNSPEC;
}

SEC("tc")
int push_tag(struct __sk_buff *skb)
{
    if (record(skb))
        bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), PRIORITY_TAG);
    return TC_ACT_UNSPEC;
}

/* Changes an address of a UDP datagram over IPv4 and Ethernet. `field` is its offset in the header.
 */
static __always_inline int translate(struct __sk_buff *skb, __u32 field, __be32 from, __be32 to)
{
    __be32 address;
    __u8 protocol;

    record(skb);
    if (skb->protocol != bpf_htons(ETH_P_IP) ||
        bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct iphdr, protocol), &protocol, 1) ||
        bpf_skb_load_bytes(skb, ETH_HLEN + field, &address, sizeof(address)) ||
        protocol != IPPROTO_UDP || address != from)
        return TC_ACT_UNSPEC;
    bpf_l4_csum_replace(skb, ETH_HLEN + sizeof(struct iphdr) + offsetof(struct udphdr, check), from,
                        to, BPF_F_PSEUDO_HDR | BPF_F_MARK_MANGLED_0 | sizeof(to));
    bpf_l3_csum_replace(skb, ETH_HLEN + offsetof(struct iphdr, check), from, to, sizeof(to));
    bpf_skb_store_bytes(skb, ETH_HLEN + field, &to, sizeof(to), 0);
    return TC_ACT_UNSPEC;
}

SEC("tc")
int nat_egress(struct __sk_buff *skb)
{
    return translate(skb, offsetof(struct iphdr, saddr), CLIENT_ADDRESS, PUBLIC_ADDRESS);
}

SEC("tc")
int nat_ingress(struct __sk_buff *skb)
{
    return translate(skb, offsetof(struct iphdr, daddr), PUBLIC_ADDRESS, CLIENT_ADDRESS);
}
