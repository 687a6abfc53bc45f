/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The steps of tc.h for the usual packet on a plain transit port, with all else compiled out. Both
 * functions return false, having changed nothing, to send the packet the general way.
 */
#pragma once

#include "tc.h"
#include "usual.h"

static __always_inline bool is_usual_skb(struct __sk_buff *skb, const struct port *port,
                                         __u64 transport)
{
    if (skb->gso_size || !takes_delivery_time(skb) || !make_linear(skb))
        return false;

    struct frame frame = frame_of_skb(skb);

    return is_usual(&frame, port, transport);
}

__noinline int arrive_express(struct __sk_buff *skb, __u64 transport)
{
    const struct port *port = find_port(skb->ifindex);
    struct cpu *cpu = this_cpu();

    if (!port || !cpu || port->flags & (PORT_ROLES | PORT_ABOVE_SOME | PORT_XDP) ||
        !is_usual_skb(skb, port, transport))
        return false;

    __u64 now_ns = kernel_arrival(skb, cpu);
    struct ticket ticket = {
        .arrival_ns = now_ns - port->ingress_latency_ns,
        .flags = TICKET_ARRIVED,
        .ingress_id = port->id,
    };

    give_ticket(skb, cpu, &ticket, now_ns, 0);
    return true;
}

__noinline int depart_express(struct __sk_buff *skb, __u64 transport)
{
    const struct port *port = find_port(skb->ifindex);

    if (!port || port->flags & (PORT_ROLES | PORT_ABOVE_SOME))
        return false;
    if (is_before_queue(skb, port))
        return true;

    struct departure departure = {};
    struct ticket *ticket = &departure.ticket;
    __u64 time = skb->tstamp;

    if (!time || !copy_ticket(time % TICKETS, time, ticket) || ticket->flags != TICKET_ARRIVED ||
        ticket->egress_ifindex || !is_usual_skb(skb, port, transport))
        return false;

    const struct message message = usual_message(transport);
    struct port_stats *stats = find_stats(port);
    struct cpu *cpu = this_cpu();

    if (!stats || !cpu)
        return false;
    bpf_skb_set_tstamp(skb, 0, BPF_SKB_TSTAMP_UNSPEC);
    ticket->arrival_ns -= port->egress_latency_ns;
    if (unlikely(is_cold(cpu, ticket))) {
        /* On copies, so that the originals need not be in memory. */
        struct message understudy = message;
        struct departure trial = departure;

        rehearse(skb, &understudy, port, &trial);
    }

    enum result result = stamp(skb, &message, port, &departure);

    if (likely(result == RESULT_CORRECTED))
        record_correction(skb, port, &departure, stats, cpu, 1);
    count(stats, PROTOCOL_NTPV4, result, 1);
    return true;
}
