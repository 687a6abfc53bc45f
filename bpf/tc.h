/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A timing packet's way through the stack: a ticket at ingress, the correction at egress.
 *
 * Where ports are stacked, such as a bridge and its member, the upper one is the packet's port in
 * both directions and the lowest one reads the clock.
 */
#pragma once

#include "handoff.h"
#include "ports.h"
#include "skb.h"
#include "stats.h"
#include "ticket.h"

static __always_inline __u64 arrival_from_xdp(const struct __sk_buff *skb,
                                              const struct message *message, __u64 now_ns)
{
    struct frame frame = frame_of_skb(skb);

    if (likely(!skb->gso_size))
        return pick_up_handoff(handoff_identity(&frame, message), now_ns);
    drop_handoffs();
    return now_ns;
}

__noinline int arrive(struct __sk_buff *skb, struct message *message)
{
    if (!message || is_ignored(skb->ifindex, message))
        return 0;

    __u64 now_ns = bpf_ktime_get_ns();
    const struct port *port = find_port(skb->ifindex);

    if (!port)
        return 0;

    enum result result = classify_skb(skb, port, message);
    __u64 arrival_ns = port->flags & PORT_XDP ? arrival_from_xdp(skb, message, now_ns) : now_ns;

    /* A shaper may yet cut a merged skb into datagrams, each with a copy of the ticket. */
    if (result != CORRECTABLE && result != RESULT_COALESCED)
        return 0;

    struct frame frame = frame_of_skb(skb);
    __u64 print = fingerprint(&frame, message);
    struct ticket ticket;

    /* Naming tstamp_type is what makes the kernel show a delivery time to an ingress program. */
    if (port->flags & PORT_ABOVE_SOME && (skb->tstamp_type || skb->tc_index) &&
        take_ticket(skb, print, &ticket) && ticket.flags == TICKET_ARRIVED)
        arrival_ns = ticket.arrival_ns;
    ticket = (struct ticket){
        .arrival_ns = arrival_ns - port->ingress_latency_ns,
        .ingress_id = port->id,
        .flags = TICKET_ARRIVED,
    };
    give_ticket(skb, &ticket, now_ns, print);
    return 0;
}

static __always_inline enum result stamp(struct __sk_buff *skb, const struct message *message,
                                         const struct port *port, const struct ticket *ticket,
                                         struct port_stats *stats)
{
    struct frame frame = frame_of_skb(skb);
    const struct transit_part *before = frame_at(&frame, message->correction, sizeof(*before));

    if (!before)
        return RESULT_MALFORMED;
    if (!(ticket->flags & TICKET_ARRIVED))
        return RESULT_NOT_FORWARDED;

    struct patch patch;
    struct passage passage = {
        .port_ids = ticket->ingress_id + port->id,
        .residence_ns = bpf_ktime_get_ns() - ticket->arrival_ns,
    };

    if (!correct(before, message->covered, port, &passage, &patch))
        return RESULT_OVER_LIMIT;
    if (!rewrite(skb, message, message->correction, &patch.transit, sizeof(patch.transit),
                 patch.sum_change))
        return RESULT_NO_MEMORY;
    observe(&stats->residence, passage.residence_ns);
    return RESULT_CORRECTED;
}

/* A time that the sender has set, with SO_TXTIME for one, is not ours to replace. */
static __always_inline void pass_ticket_down(struct __sk_buff *skb, const struct ticket *ticket,
                                             __u64 fingerprint)
{
    if (!skb->tstamp || !takes_delivery_time(skb))
        give_ticket(skb, ticket, bpf_ktime_get_ns(), fingerprint);
}

/*
 * The router's own timing packets go round the IFB. The redirect would send a clone, which has no
 * socket, and the time daemon that made them would get no transmit timestamp.
 */
static __always_inline bool is_own(const struct __sk_buff *skb)
{
    return !skb->ingress_ifindex && skb->sk;
}

__noinline int depart(struct __sk_buff *skb, struct message *message)
{
    const struct port *device = find_port(skb->ifindex);

    if (!device || !message || is_ignored(skb->ifindex, message))
        return 0;
    /* This hook runs before the queue. A port with an IFB sees the packet again after it. */
    if (device->queue_ifindex && skb->ingress_ifindex != device->queue_ifindex && !is_own(skb))
        return 0;

    enum result result = classify_skb(skb, device, message);
    struct frame frame = frame_of_skb(skb);
    __u64 print = fingerprint(&frame, message);
    struct ticket ticket;

    take_ticket(skb, print, &ticket);
    ticket.arrival_ns -= device->egress_latency_ns;
    if (unlikely(device->flags & PORT_ABOVE_ALL)) {
        ticket.egress_ifindex = ticket.egress_ifindex ?: skb->ifindex;
        pass_ticket_down(skb, &ticket, print);
        return 0;
    }

    const struct port *port = ticket.egress_ifindex ? find_port(ticket.egress_ifindex) : device;
    struct port_stats *stats = port ? find_stats(port) : NULL;

    if (stats && !(ticket.flags & TICKET_COUNTED)) {
        if (result == CORRECTABLE)
            result = stamp(skb, message, port, &ticket, stats);
        count(stats, message->protocol, result, datagrams_in(skb, message));
    }
    if (unlikely(device->flags & PORT_ABOVE_SOME))
        pass_ticket_down(skb, &(struct ticket){.flags = TICKET_COUNTED}, print);
    return 0;
}
