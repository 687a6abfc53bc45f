// Another's TC program. It counts IPv4 packets and gives a final verdict, so nothing runs after it.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u32);
} seen SEC(".maps");

SEC("tc") int count(struct __sk_buff *skb)
{
    __u32 key = 0;
    __u32 *packets = bpf_map_lookup_elem(&seen, &key);

    if (packets && skb->protocol == bpf_htons(ETH_P_IP))
        __sync_fetch_and_add(packets, 1);
    return TC_ACT_OK;
}
