/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A port's `queue`.
 *
 * TC egress runs before the port's qdisc, where nearly all of the delay is, and no hook after a
 * qdisc can change a packet. So the shaper is on a device of ntptc's own, a macvlan. A macvlan
 * hands each packet to the device below it, the relay, whose TC egress sends it back to the port:
 *
 *   TC egress --> macvlan and its shaper --> relay --> TC egress --> the port's qdisc --> driver
 *
 * It is the same skb all the way, so it keeps its socket, mark, route and conntrack entry. With
 * `queue.device` the macvlan has no shaper, but a filter that passes packets through that IFB.
 */
#pragma once

#include <linux/pkt_cls.h>

#include "tc/borrowed.h"
#include "tc/first.h"
#include "tc/ingress_queue.h"
#include "tc/pass.h"

/* A quick test, so that other traffic on a port with no queue needs no look-up of the port. */
static __always_inline bool may_have_queue(const struct __sk_buff *skb)
{
    const struct queued_ports *queued = only_entry(&queued_ports);

    return queued && queued->egress >> skb->ifindex % 64 & 1;
}

/*
 * Selects the shaper's class for a timing message. Returns false if the message is to skip the
 * queue, which is only for the router's own, and for the sake of their transmit timestamps: ptp4l
 * waits just a millisecond for one, and an IFB detaches a packet from the socket that would get it.
 */
__noinline int place_in_queue(struct __sk_buff *skb, struct pkt_info *pkt, const struct port *port)
{
    if (!pkt || !port || !is_real_message(skb, pkt, port->field_type))
        return true;

    struct skb_meta meta = {};

    if (is_local(skb) && (pkt->protocol == PROTOCOL_PTP || port->ifb_ifindex))
        return !may_go_first(skb, pkt, port, &meta);
    if (!port->shaper_ps_per_octet || !is_enabled(port, pkt))
        return true;
    take_meta(skb, pkt, &meta);
    if (can_carry_meta(skb) && may_go_first(skb, pkt, port, &meta))
        borrow_priority(skb, pkt, &meta, CLASS_TIME);
    else
        pass_on(skb, pkt, &meta);
    return true;
}

/*
 * Keeps the sender's SO_TXTIME across the redirect. A redirect clears skb->tstamp unless it is
 * marked as a delivery time, and before Linux 6.11 SO_TXTIME does not mark it. Returns false if it
 * cannot be marked, as on a packet that is not IP.
 */
static __always_inline bool keep_delivery_time(struct __sk_buff *skb)
{
    return likely(!skb->sk || !skb->tstamp || skb->tstamp_type) ||
           !bpf_skb_set_tstamp(skb, skb->tstamp, BPF_SKB_TSTAMP_DELIVERY_MONO);
}

/* Returns false if the packet is to skip the queue. `pkt` is NULL for other traffic. */
static __always_inline bool send_to_queue(struct __sk_buff *skb, enum link_layer link,
                                          struct pkt_info *pkt, const struct port *port)
{
    if (unlikely(port->flags & PORT_QUEUE_SPARES_SOCKETS) && skb->sk)
        return false;
    if (!keep_delivery_time(skb))
        return false;
    if (pkt && !place_in_queue(skb, pkt, port))
        return false;
    if (link == LINK_NONE && !add_ethernet_header(skb))
        return false;
    bpf_redirect(port->queue_ifindex, 0);
    return true;
}

/*
 * The kernel normally keeps the outer VLAN tag in the skb's metadata, but writes it into the frame
 * on the way through a macvlan. Popping and pushing the tag moves it back.
 *
 * A received packet may have the card's sum of its octets. The pop takes the tag out of that sum,
 * though the kernel has not put it in, so it is added first.
 */
static __always_inline void offload_vlan_tag(struct __sk_buff *skb,
                                             const struct tagged_ethhdr *header)
{
    __be16 protocol = header->ethernet.h_proto;
    __u16 tci = bpf_ntohs(header->tag.tci);

    /* A raw socket can name another protocol than its frame has. The kernel then pops nothing. */
    if (likely(!is_vlan(protocol)) || skb->protocol != protocol || skb->vlan_present)
        return;
    bpf_csum_update(skb, (__u32)protocol + bpf_htons(tci));
    if (!bpf_skb_vlan_pop(skb))
        bpf_skb_vlan_push(skb, protocol, tci);
}

/* Runs at the relay's TC egress, for each packet that comes out of the queue. */
static __always_inline int tc_relay(struct __sk_buff *skb)
{
    const struct device *relay = find_device(skb->ifindex);
    struct frame frame = frame_of_skb(skb);
    const struct tagged_ethhdr *header = frame_at(&frame, 0, sizeof(*header));

    if (!relay)
        return TC_ACT_SHOT;
    if (likely(header)) {
        /* What a DHCP client or the like sends on the macvlan itself must not reach the port. */
        if (unlikely(same_mac(header->ethernet.h_source, relay->macvlan_address)))
            return TC_ACT_SHOT;
        offload_vlan_tag(skb, header);
    }
    if (relay->serves_ingress)
        return return_to_ingress(skb, relay->port_ifindex);
    return return_to_port(skb, relay->port_ifindex, PASS_AFTER_QUEUE);
}
