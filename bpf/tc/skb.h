/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Reads and writes an skb. Writes go through helpers: a program that writes directly makes the
 * kernel unshare every cloned packet before it runs, which all other traffic would pay for.
 */
#pragma once

#include "packet/classify.h"
#include "packet/correction.h"
#include "packet/sender.h"

#define FIRST_PULL_LENGTH 128 /* enough for the headers of nearly every packet */

enum link_layer {
    LINK_ETHERNET,
    LINK_NONE, /* tun, WireGuard, PPP */
};

/*
 * The verifier checks a global function once, and not again for each state of its callers. That is
 * why this and the other large steps are __noinline, and why they test their pointers for NULL.
 */
__noinline int parse_skb(struct __sk_buff *skb, enum link_layer link, struct pkt_info *pkt)
{
    struct frame frame = frame_of_skb(skb);

    if (!pkt)
        return PARSED_OTHER;
    return link == LINK_ETHERNET ? parse_ethernet(&frame, pkt)
                                 : parse_network(&frame, skb->protocol, 0, pkt);
}

static __always_inline __u64 linear_length(const struct __sk_buff *skb)
{
    struct frame frame = frame_of_skb(skb);

    return frame.data_end - frame.data;
}

static __always_inline bool make_linear(struct __sk_buff *skb)
{
    return likely(linear_length(skb) >= skb->len) || bpf_skb_pull_data(skb, skb->len) == 0;
}

/*
 * Pulls headers out of page fragments. A merged skb is never pulled: its headers are linear
 * already, and moving its payload can break its segmentation.
 */
static __always_inline bool pull_more(struct __sk_buff *skb)
{
    __u64 linear = linear_length(skb), wanted = skb->len;

    if (linear >= wanted || skb->gso_size)
        return false;
    if (linear < FIRST_PULL_LENGTH && wanted > FIRST_PULL_LENGTH)
        wanted = FIRST_PULL_LENGTH;
    return bpf_skb_pull_data(skb, wanted) == 0;
}

/* Whether the skb holds a timing message, which `pkt` then describes. */
static __always_inline bool parse_timing_skb(struct __sk_buff *skb, enum link_layer link,
                                             struct pkt_info *pkt)
{
    enum parsed parsed = parse_skb(skb, link, pkt);

    for (int pulls = 0; pulls < 2 && unlikely(parsed == PARSED_SHORT) && pull_more(skb); pulls++)
        parsed = parse_skb(skb, link, pkt);
    return parsed == PARSED_TIMING;
}

__noinline int classify_skb(struct __sk_buff *skb, const struct port *port, struct pkt_info *pkt)
{
    if (!port || !pkt)
        return RESULT_MALFORMED;
    if (unlikely(skb->gso_size))
        return is_enabled(port, pkt) ? RESULT_COALESCED : RESULT_DISABLED;
    if (!make_linear(skb))
        return RESULT_NO_MEMORY;

    struct frame frame = frame_of_skb(skb);

    return classify(&frame, port, pkt);
}

static __always_inline __u64 fingerprint_of(const struct __sk_buff *skb, const struct pkt_info *pkt)
{
    struct frame frame = frame_of_skb(skb);

    return fingerprint(&frame, pkt);
}

/*
 * A packet from a device with no link layer needs an Ethernet header to be redirected to an
 * Ethernet device. The redirect back to its port takes the header off again.
 */
static __always_inline bool add_ethernet_header(struct __sk_buff *skb)
{
    __be16 ethertype = skb->protocol;

    return !bpf_skb_change_head(skb, sizeof(struct ethhdr), 0) &&
           !bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &ethertype,
                                sizeof(ethertype), 0);
}

/* How many datagrams GRO or UDP_SEGMENT has put into the skb. */
static __always_inline __u32 datagrams_in(const struct __sk_buff *skb, const struct pkt_info *pkt)
{
    __u32 size = skb->gso_size;

    return size ? (skb->len - pkt->payload + size - 1) / size : 1;
}

/*
 * Writes `size` octets into the datagram, and has its checksum cancel `change` to the sum. A change
 * of 0 means that the new octets have the sum of the old.
 */
static __always_inline bool rewrite(struct __sk_buff *skb, const struct pkt_info *pkt, __u64 offset,
                                    const void *octets, const __u32 size, __u16 change)
{
    if (likely(!change))
        return bpf_skb_store_bytes(skb, offset, octets, size, 0) == 0;
    if (pkt->bare)
        return bpf_skb_store_bytes(skb, offset, octets, size, BPF_F_RECOMPUTE_CSUM) == 0;

    struct frame frame = frame_of_skb(skb);
    const struct udphdr *udp = frame_at(&frame, pkt->transport, sizeof(*udp));
    __u32 check_offset = pkt->transport + offsetof(struct udphdr, check);

    if (!udp)
        return false;

    __u16 check = udp->check;

    /*
     * The helper leaves alone a checksum that offload has yet to compute. The sum over the whole
     * packet, which a NIC may have left in the skb, stays true because the checksum cancels.
     */
    if (check && pkt->protocol != PROTOCOL_UDPLITE)
        return bpf_skb_store_bytes(skb, offset, octets, size, 0) == 0 &&
               bpf_l4_csum_replace(skb, check_offset, 0, change, BPF_F_MARK_MANGLED_0) == 0;

    /*
     * With no checksum, or UDP-Lite's, which may cover only a part, the packet's sum can change. So
     * each write must also update the sum that a NIC may have left in the skb.
     */
    if (check)
        check = nonzero(cancel(check, change));
    return bpf_skb_store_bytes(skb, offset, octets, size, BPF_F_RECOMPUTE_CSUM) == 0 &&
           bpf_skb_store_bytes(skb, check_offset, &check, sizeof(check), BPF_F_RECOMPUTE_CSUM) == 0;
}
