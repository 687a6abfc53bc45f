/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A port's `queue`.
 *
 * TC egress runs before the port's qdisc, where nearly all of the delay is. So a port with a queue
 * has its qdisc on an IFB device instead, and a last filter that redirects all traffic there. The
 * IFB hands each packet back to the port, and TC egress sees it a second time, after the wait.
 *
 * Only a mirred action can send a packet to an IFB so that it comes back, and such a filter needs a
 * clsact qdisc. That would keep an operator's `ingress` qdisc off the port. So where the kernel has
 * tcx, the filters are on a device of ntptc's own, the relay, and a tcx program sends traffic
 * there:
 *
 *   TC egress --> relay --> IFB and its qdisc --> relay --> TC egress --> driver
 */
#pragma once

#include <linux/pkt_cls.h>

#include "ports.h"
#include "tc/shaper.h"
#include "tc/skb.h"

/* What a classifier that is not in direct-action mode returns. */
#define CLS_BPF_MATCH (-1)
#define CLS_BPF_NO_MATCH 0

/* A redirect to a device that is down or gone would drop every packet. */
static __always_inline bool is_running(__u32 ifindex)
{
    const struct queue *queue = bpf_map_lookup_elem(&queues, &ifindex);

    return !queue || !queue->stopped;
}

static __always_inline bool is_back_from_queue(const struct __sk_buff *skb, const struct port *port)
{
    __u32 from = skb->ingress_ifindex;

    return from && (from == port->queue_ifindex || from == port->relay_ifindex);
}

/* Whether the port has a queue that the packet has yet to pass. A hold comes after the queue. */
static __always_inline bool has_queue_ahead(const struct __sk_buff *skb, const struct port *port)
{
    __u32 from = skb->ingress_ifindex;

    return port->queue_ifindex && !is_back_from_queue(skb, port) &&
           !(from && from == port->hold_ifindex) && is_running(port->queue_ifindex) &&
           (!port->relay_ifindex || is_running(port->relay_ifindex));
}

/*
 * Whether this is a timing packet's first pass through TC egress, with a second to come.
 *
 * The router's own timing packets bypass the IFB: the redirect sends a clone, which has no socket,
 * so the time daemon that made them would get no transmit timestamp.
 */
static __always_inline bool is_before_queue(const struct __sk_buff *skb, const struct port *port)
{
    return has_queue_ahead(skb, port) && !is_local(skb);
}

static __always_inline bool goes_to_queue(struct __sk_buff *skb, const struct port *port,
                                          enum link_layer link)
{
    if (!has_queue_ahead(skb, port))
        return false;
    if (!is_local(skb))
        return true;

    struct pkt_info pkt = {};

    return parse_skb(skb, link, &pkt) != PARSED_TIMING;
}

/* Decides for the redirect on a port's own clsact, and so sees all traffic on both passes. */
static __always_inline int tc_queue(struct __sk_buff *skb, enum link_layer link)
{
    const struct port *port = find_port(skb->ifindex);

    if (!port || !port->queue_ifindex || port->relay_ifindex)
        return CLS_BPF_NO_MATCH;
    if (!is_back_from_queue(skb, port))
        return goes_to_queue(skb, port, link) ? CLS_BPF_MATCH : CLS_BPF_NO_MATCH;
    note_wire_busy(skb, port);
    /* The IFB has marked the packet to skip one action. A match uses that mark up. */
    return is_running(port->queue_ifindex) ? CLS_BPF_MATCH : CLS_BPF_NO_MATCH;
}

/* The same for a port with a relay. */
static __always_inline int tc_relay(struct __sk_buff *skb, enum link_layer link)
{
    const struct port *port = find_port(skb->ifindex);

    if (!port || !port->queue_ifindex || !port->relay_ifindex)
        return TC_ACT_UNSPEC;
    if (is_back_from_queue(skb, port))
        note_wire_busy(skb, port);
    else if (goes_to_queue(skb, port, link) && (link == LINK_ETHERNET || add_ethernet_header(skb)))
        return bpf_redirect(port->relay_ifindex, 0);
    return TC_ACT_UNSPEC;
}
