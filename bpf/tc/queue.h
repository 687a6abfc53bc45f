/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A port's `queue`.
 *
 * TC egress runs before the port's qdisc, where nearly all of the delay is. So a port with a queue
 * has its qdisc on an IFB device instead, and a last filter that redirects all traffic there. The
 * IFB hands each packet back to the port, and TC egress sees it a second time, after the wait.
 */
#pragma once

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

/* Whether the port has a queue that the packet has yet to pass. A hold comes after the queue. */
static __always_inline bool has_queue_ahead(const struct __sk_buff *skb, const struct port *port)
{
    __u32 from = skb->ingress_ifindex;

    return port->queue_ifindex && from != port->queue_ifindex &&
           !(from && from == port->hold_ifindex) && is_running(port->queue_ifindex);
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

/* Decides for the redirect, and so sees all traffic on both passes. */
static __always_inline bool goes_to_queue(struct __sk_buff *skb, enum link_layer link)
{
    const struct port *port = find_port(skb->ifindex);

    if (!port || !port->queue_ifindex)
        return false;
    /* The IFB has marked the packet to skip one action. A match uses that mark up. */
    if (skb->ingress_ifindex == port->queue_ifindex) {
        note_wire_busy(skb, port);
        return is_running(port->queue_ifindex);
    }
    if (!has_queue_ahead(skb, port))
        return false;
    if (!is_local(skb))
        return true;

    struct pkt_info pkt = {};

    return parse_skb(skb, link, &pkt) != PARSED_TIMING;
}
