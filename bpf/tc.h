/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A timing packet's way through the stack: a ticket at ingress, the correction at egress.
 *
 * Where ports are stacked, such as a bridge and its member, the upper one is the packet's port in
 * both directions and the lowest one reads the clock.
 */
#pragma once

#include "arrival.h"
#include "queue.h"
#include "record.h"
#include "roles.h"

__noinline int arrive(struct __sk_buff *skb, struct message *message)
{
    struct cpu *cpu = this_cpu();

    if (!cpu || !message || is_ignored(skb->ifindex, message))
        return 0;

    __u64 now_ns = kernel_arrival(skb, cpu);
    const struct port *port = find_port(skb->ifindex);

    if (!port)
        return 0;

    enum result result = classify_skb(skb, port, message);
    __u64 arrival_ns = port->flags & PORT_XDP ? xdp_arrival(skb, message, now_ns) : now_ns;
    struct ticket ticket = {};

    if (unlikely(port->flags & PORT_ABOVE_SOME))
        take_ticket(skb, fingerprint_of(skb, message), &ticket);
    if (!(ticket.flags & TICKET_ARRIVED) || ticket.egress_ifindex)
        ticket = (struct ticket){.arrival_ns = arrival_ns, .flags = TICKET_ARRIVED};
    ticket.arrival_ns -= port->ingress_latency_ns;
    ticket.ingress_id = port->id;

    if (port->flags & PORT_ROLES && !(ticket.flags & TICKET_MET_ROLE))
        arrive_at_role(skb, message, result, port->flags, &ticket);
    /* A shaper may yet cut a merged skb into datagrams, each with a copy of the ticket. */
    if (result == CORRECTABLE || result == RESULT_COALESCED || ticket.flags & TICKET_FOR_ROLES)
        give_ticket(skb, cpu, &ticket, now_ns, fingerprint_of(skb, message));
    return 0;
}

static __always_inline enum result stamp(struct __sk_buff *skb, const struct message *message,
                                         const struct port *port, struct departure *departure)
{
    struct frame frame = frame_of_skb(skb);
    const struct transit_part *before = frame_at(&frame, message->correction, sizeof(*before));
    const struct ticket *ticket = &departure->ticket;

    if (!before)
        return RESULT_MALFORMED;
    if (!(ticket->flags & TICKET_ARRIVED))
        return RESULT_NOT_FORWARDED;

    struct patch patch;
    struct passage passage = {
        .port_ids = port_ids(message->protocol, ticket->ingress_id, port),
        .residence_ns = time_departure(departure),
    };

    if (!correct(before, message->covered, port, &passage, &patch))
        return RESULT_OVER_LIMIT;
    if (!rewrite(skb, message, message->correction, &patch.transit, sizeof(patch.transit),
                 patch.sum_change))
        return RESULT_NO_MEMORY;
    return RESULT_CORRECTED;
}

/* A time that the sender has set, with SO_TXTIME for one, is not ours to replace. */
static __always_inline void pass_ticket_down(struct __sk_buff *skb, const struct message *message,
                                             const struct ticket *ticket)
{
    struct cpu *cpu = this_cpu();

    if (cpu && (!skb->tstamp || !takes_delivery_time(skb)))
        give_ticket(skb, cpu, ticket, bpf_ktime_get_ns(), fingerprint_of(skb, message));
}

__noinline int depart(struct __sk_buff *skb, struct message *message)
{
    const struct port *device = find_port(skb->ifindex);

    if (!device || !message || is_ignored(skb->ifindex, message))
        return 0;
    if (is_before_queue(skb, device))
        return 0;

    struct departure departure = {.result = classify_skb(skb, device, message)};
    struct ticket *ticket = &departure.ticket;

    take_ticket(skb, fingerprint_of(skb, message), ticket);
    ticket->arrival_ns -= device->egress_latency_ns;
    if (unlikely(device->flags & PORT_ABOVE_ALL)) {
        ticket->egress_ifindex = ticket->egress_ifindex ?: skb->ifindex;
        pass_ticket_down(skb, message, ticket);
        return 0;
    }

    const struct port *port = ticket->egress_ifindex ? find_port(ticket->egress_ifindex) : device;
    struct port_stats *stats = port ? find_stats(port) : NULL;
    struct cpu *cpu = this_cpu();

    if (!stats || !cpu)
        return 0;
    if (ticket->flags & TICKET_ARRIVED && unlikely(is_cold(cpu, ticket)) &&
        departure.result != RESULT_COALESCED)
        rehearse(skb, message, port, &departure);

    bool done = false;

    /* The router's own hosts speak for themselves, and a role acts only once on the way down. */
    if (!is_own(skb) && !(ticket->flags & TICKET_ROLE_DONE))
        departure.role = port->flags & PORT_ROLES ?: device->flags & PORT_ROLES;
    if (departure.role || ticket->flags & TICKET_FOR_ROLES)
        done = depart_by_role(skb, message, port, &departure);
    if (!done && departure.result == CORRECTABLE)
        departure.result = stamp(skb, message, port, &departure);

    bool above_some = unlikely(device->flags & PORT_ABOVE_SOME);

    /* The role that such a packet is meant for may be on the member below. */
    if (above_some && !departure.role && ticket->flags & TICKET_FOR_ROLES &&
        departure.result != RESULT_CORRECTED) {
        pass_ticket_down(skb, message, ticket);
        return 0;
    }
    if (departure.result == RESULT_CORRECTED)
        record_correction(skb, port, &departure, stats, cpu, 1);
    if (!(ticket->flags & TICKET_COUNTED))
        count(stats, message->protocol, departure.result, datagrams_in(skb, message));
    if (above_some) {
        *ticket =
            (struct ticket){.flags = TICKET_COUNTED | (departure.role ? TICKET_ROLE_DONE : 0)};
        pass_ticket_down(skb, message, ticket);
    }
    return 0;
}
