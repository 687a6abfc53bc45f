/* What drivers and switches do to a packet, for links that have none. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

/* As a sender with VLAN offload does it: the tag is in the skb, and not in the frame. */
SEC("tc")
int push_vlan_tag(struct __sk_buff *skb)
{
    bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), 666);
    return TC_ACT_UNSPEC;
}

/* As a DSA switch with tail tags needs it. */
SEC("tc")
int append_tail_tag(struct __sk_buff *skb)
{
    bpf_skb_change_tail(skb, skb->len + 4, 0);
    return TC_ACT_UNSPEC;
}

/* As the etf qdisc does. */
SEC("tc")
int require_delivery_time(struct __sk_buff *skb)
{
    return skb->tstamp ? TC_ACT_UNSPEC : TC_ACT_SHOT;
}
