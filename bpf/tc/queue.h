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
#include "tc/skb.h"

/* What a classifier that is not in direct-action mode returns. */
#define CLS_BPF_MATCH (-1)
#define CLS_BPF_NO_MATCH 0

/* The redirect to an IFB that is down or gone would drop every packet. */
static __always_inline bool has_running_queue(const struct port *port)
{
    __u32 ifindex = port->queue_ifindex;

    if (!ifindex)
        return false;

    const struct queue *queue = bpf_map_lookup_elem(&queues, &ifindex);

    return !queue || !queue->stopped;
}

/*
 * Decides for the redirect. The router's own timing packets bypass the IFB: the redirect sends a
 * clone, which has no socket, so the time daemon that made them would get no transmit timestamp.
 */
static __always_inline bool goes_to_queue(struct __sk_buff *skb, enum link_layer link)
{
    const struct port *port = find_port(skb->ifindex);

    if (!port || !has_running_queue(port))
        return false;
    if (!is_local(skb))
        return true;

    struct pkt_info pkt = {};

    return parse_skb(skb, link, &pkt) != PARSED_TIMING;
}

/* Whether this is a timing packet's first pass through TC egress, with a second to come. */
static __always_inline bool is_before_queue(const struct __sk_buff *skb, const struct port *port)
{
    return skb->ingress_ifindex != port->queue_ifindex && has_running_queue(port) && !is_local(skb);
}
