/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Which packets go through the IFB that holds a port's qdisc. */
#pragma once

#include "frame.h"
#include "shared.h"

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, MAX_PORTS);
    __type(key, __u32); /* port.queue_ifindex */
    __type(value, struct queue);
} queues SEC(".maps");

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
 * The router's own timing packets go round the IFB. The redirect would send a clone, which has no
 * socket, and the time daemon that made them would get no transmit timestamp.
 */
static __always_inline bool is_own(const struct __sk_buff *skb)
{
    return !skb->ingress_ifindex && skb->sk;
}

/* The egress hook runs before the queue. A port with an IFB sees the packet again after it. */
static __always_inline bool is_before_queue(const struct __sk_buff *skb, const struct port *port)
{
    return skb->ingress_ifindex != port->queue_ifindex && has_running_queue(port) && !is_own(skb);
}
