/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The shaper of `queue.ingressRate`. It has the same two devices as the queue of tc/queue.h, but
 * its relay hands each packet back to the port's receive path:
 *
 *   TC ingress --> macvlan and its shaper --> relay --> the CPU's backlog --> TC ingress --> stack
 *
 * The usual way is an IFB, but the kernel skips the operator's later TC filters for a packet that
 * returns from one, and nftables' ingress and egress hooks too. Here they all meet it once, on its
 * second pass. Packet taps run before TC, so they meet it on both.
 *
 * Timing packets skip the shaper. They have already crossed the line, so need no pacing.
 */
#pragma once

#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

#include "tc/first.h"
#include "tc/ingress.h"

/*
 * A queued packet has this mark in skb->tc_index, with its priority and packet type in the low
 * octet, since the way back resets those. During an upgrade the programs that set and read the mark
 * are of different versions, so it must never change.
 */
#define QUEUED_MARK 0x6e00
#define MARK_BITS 0xff00
#define TYPE_BITS 2
#define MAX_PRIORITY (0xff >> TYPE_BITS)

/* The daemon clears this for a kernel without IPsec, whose verifier would refuse the helper. */
const volatile __u32 kernel_has_ipsec SEC(".rodata.ipsec") = true;

static __always_inline __u64 *ingress_note_for(const struct __sk_buff *skb)
{
    __u32 index = hash_64(address_of(skb)) >> (64 - INGRESS_NOTE_BITS);

    return bpf_map_lookup_elem(&ingress_notes, &index);
}

/*
 * Sends a packet from the relay back to its port. A packet that was taken for a new one there would
 * circle, and another program could overwrite its mark. So its address is noted as well. That alone
 * would not do, since two packets in the backlog can share a note.
 */
static __always_inline int return_to_ingress(struct __sk_buff *skb, __u32 port_ifindex)
{
    __u64 *note = ingress_note_for(skb);

    if (note)
        *note = address_of(skb);
    return bpf_redirect(port_ifindex, BPF_F_INGRESS);
}

/* Whether this is the packet's second pass. If so, it is made as it was before the first. */
static __always_inline bool take_back_from_queue(struct __sk_buff *skb)
{
    __u64 *note = ingress_note_for(skb);
    bool is_noted = note && *note == address_of(skb);
    __u32 mark = skb->tc_index;

    if (is_noted)
        *note = 0;
    if ((mark & MARK_BITS) != QUEUED_MARK)
        return is_noted;
    skb->tc_index = 0;
    skb->priority = mark >> TYPE_BITS & MAX_PRIORITY;
    bpf_skb_change_type(skb, mark % (1 << TYPE_BITS));
    return true;
}

/* ARP, LACP and the like keep the link itself alive, and are too few to matter. */
static __always_inline bool carries_traffic(const struct __sk_buff *skb)
{
    __be16 protocol = skb->protocol;

    return takes_delivery_time(skb) || is_vlan(protocol) || protocol == bpf_htons(ETH_P_PPP_SES) ||
           protocol == bpf_htons(ETH_P_MPLS_UC);
}

/*
 * IPsec hands a packet to the port again once it is decrypted. It has been shaped by then, and the
 * way back from the shaper would erase the proof that it was encrypted.
 */
static __always_inline bool is_decrypted(struct __sk_buff *skb)
{
    struct bpf_xfrm_state state;

    return kernel_has_ipsec && !bpf_skb_get_xfrm_state(skb, 0, &state, sizeof(state), 0);
}

/* A card may take frames that are longer than the shaper's MTU, which would drop them. */
static __always_inline bool fits_shaper(struct __sk_buff *skb, enum link_layer link,
                                        const struct port *port)
{
    int header = link == LINK_NONE ? ETH_HLEN : 0, tags = 2 * sizeof(struct vlan_tag);
    __u32 mtu = 0;

    return bpf_check_mtu(skb, port->ingress_queue_ifindex, &mtu, header - tags, 0) == 0;
}

/* Whether the packet is a timing message within the port's share. See tc/first.h. */
__noinline int arrives_first(struct __sk_buff *skb, enum link_layer link, const struct port *port)
{
    struct pkt_info pkt = {};

    if (!port)
        return false;
    if (!parse_timing_skb(skb, link, &pkt)) {
        struct frame frame = frame_of_skb(skb);

        if (!parse_ptp_general(&frame, &pkt) || skb->gso_size)
            return false;
        make_linear(skb);
    }
    return is_enabled(port, &pkt) && is_real_message(skb, &pkt, port->field_type) &&
           book_share(skb->ifindex | INGRESS_SHARE, address_hash(skb, &pkt, SOURCE),
                      pkt.protocol == PROTOCOL_PTP,
                      share_cost_ns(skb, port, port->ingress_ps_per_octet));
}

/* Returns false if the packet is to skip the shaper. */
__noinline int send_to_ingress_queue(struct __sk_buff *skb, enum link_layer link,
                                     bool may_be_timing)
{
    const struct port *port = find_port(skb->ifindex);

    if (!port || !port->ingress_queue_ifindex || !is_running(port->ingress_queue_ifindex) ||
        !is_running(port->ingress_relay_ifindex))
        return false;
    if (!carries_traffic(skb) || skb->priority > MAX_PRIORITY || skb->pkt_type > PACKET_OTHERHOST ||
        is_decrypted(skb) || !fits_shaper(skb, link, port))
        return false;
    if (may_be_timing && arrives_first(skb, link, port))
        return false;
    if (link == LINK_NONE && !add_ethernet_header(skb))
        return false;
    skb->tc_index = QUEUED_MARK | skb->priority << TYPE_BITS | skb->pkt_type;
    bpf_redirect(port->ingress_queue_ifindex, 0);
    return true;
}

/* The whole of a port's TC ingress. A timing packet is timed before it can wait in the shaper. */
static __always_inline int tc_ingress(struct __sk_buff *skb, enum link_layer link,
                                      bool may_be_timing)
{
    const struct queued_ports *queued = only_entry(&queued_ports);
    bool may_have_queue = unlikely(queued && queued->ingress >> skb->ifindex % 64 & 1);

    if (may_have_queue && take_back_from_queue(skb))
        return TC_ACT_UNSPEC;

    enum arrival arrival = may_be_timing ? arrive(skb, link) : ARRIVAL_OTHER;

    if (arrival == ARRIVAL_ENDS_INGRESS)
        return TC_ACT_OK;
    if (may_have_queue && arrival == ARRIVAL_OTHER &&
        send_to_ingress_queue(skb, link, may_be_timing))
        return TC_ACT_REDIRECT;
    return TC_ACT_UNSPEC;
}
