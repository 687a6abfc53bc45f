/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * TC ingress: finds when a timing packet arrived, and attaches that to the skb for TC egress.
 *
 * Where ports are stacked, such as a bridge and its member, the packet comes here once for each.
 * The lowest one gives the time, and the upper one the port ID.
 */
#pragma once

#include "compat/hookless_ingress.h"
#include "fairness.h"
#include "ports.h"
#include "tc/roles.h"
#include "tc/bypass.h"
#include "tc/skb_meta.h"
#include "tc/two_step.h"
#include "xdp/arrivals.h"

#define MAX_TAI_OFFSET_NS (1000 * NS_PER_SECOND)
#define MAX_BACKLOG_NS (NS_PER_SECOND / 4)
#define MAX_READING_NS 250
/*
 * How long the offset from CLOCK_REALTIME to CLOCK_MONOTONIC is cached. NTP slews both alike, so
 * only a step of the clock changes it, and arrival times are then wrong for at most this long.
 */
#define OFFSET_LIFETIME_NS 1000000

/*
 * The time of the kernel's receive timestamp if there is one, and else the present.
 *
 * While any socket wants them, the kernel timestamps each packet as the driver hands it over,
 * before the backlog and RPS queues. That time is CLOCK_REALTIME, which can step, so it is turned
 * into a monotonic one at once.
 */
static __always_inline __u64 receive_time(const struct __sk_buff *skb)
{
    __u64 stamp = skb->tstamp;

    /*
     * skb->tstamp may hold a delivery time, which is no receive timestamp. The kernel shows one at
     * ingress only to a program that also reads tstamp_type, as this one does.
     */
    if (!stamp || skb->tstamp_type)
        return bpf_ktime_get_ns();

    struct cpu_state *cpu = only_entry(&cpu_states);

    if (likely(cpu && stamp - cpu->offset_taken_at < OFFSET_LIFETIME_NS))
        return stamp + cpu->realtime_to_monotonic_ns;

    /* BPF cannot read CLOCK_REALTIME, but TAI is ahead of it by whole seconds. */
    __u64 before_ns = bpf_ktime_get_ns();
    __u64 lead_ns = bpf_ktime_get_tai_ns() - stamp;
    __u64 now_ns = bpf_ktime_get_ns();
    __u64 age_ns = lead_ns % NS_PER_SECOND;

    if (lead_ns > MAX_TAI_OFFSET_NS || age_ns > MAX_BACKLOG_NS)
        return now_ns;
    /* If an interrupt came between the readings, their offset is not good enough to keep. */
    if (cpu && now_ns - before_ns < MAX_READING_NS) {
        cpu->realtime_to_monotonic_ns = now_ns - age_ns - stamp;
        cpu->offset_taken_at = stamp;
    }
    return now_ns - age_ns;
}

/* The time that XDP read for the packet, if it can be found, and else `received_ns`. */
static __always_inline __u64 xdp_time(const struct __sk_buff *skb, const struct pkt_info *pkt,
                                      __u64 received_ns)
{
    struct frame frame = frame_of_skb(skb);

    if (likely(!skb->gso_size))
        return pop_xdp_arrival(xdp_identity(&frame, pkt), received_ns);
    clear_xdp_arrivals();
    return received_ns;
}

/* Starts the packet's metadata, or carries on with that of a lower port. */
static __always_inline void note_arrival(struct __sk_buff *skb, const struct pkt_info *pkt,
                                         const struct port *port, __u64 received_ns,
                                         struct skb_meta *meta)
{
    __u64 arrival_ns = port->flags & PORT_XDP ? xdp_time(skb, pkt, received_ns) : received_ns;

    if (unlikely(port->flags & (PORT_HAS_MANAGED_LOWER | PORT_TIMED_BELOW)))
        take_meta(skb, pkt, meta);
    if (!(meta->flags & META_ARRIVED) || meta->egress_ifindex)
        *meta = (struct skb_meta){.arrival_ns = arrival_ns, .flags = META_ARRIVED};
    meta->calibration_ns += port->ingress_latency_ns;
    meta->ingress_id = port->id;
}

/*
 * For a device that has a download shaper and lies below a port with a role. The shaper delays
 * packets before that port sees them. So a response is paired with its request here already, and
 * any other NTP message takes its arrival time from here. Returns true for the latter, which need
 * their metadata attached.
 */
static __always_inline bool serve_upper_role(struct __sk_buff *skb, const struct pkt_info *pkt,
                                             const struct port *port, enum result result,
                                             struct skb_meta *meta)
{
    roles_ingress(skb, pkt, result,
                  PORT_SERVERS | (port->flags & (PORT_BESIDE_HOOKLESS | PORT_OBSERVE)), meta);
    if (meta->flags & (META_HAS_REQUEST | META_BYPASS))
        return false;
    meta->flags &= ~META_ROLE_AT_INGRESS;
    return kind_of(skb, pkt, result) != NTP_OTHER;
}

enum arrival {
    ARRIVAL_OTHER,
    /* A response that was asked for. The upload limits those, so they need no share to go first. */
    ARRIVAL_ANSWER,
    ARRIVAL_ENDS_INGRESS, /* it is to skip the operator's filters, and so their download shaper */
};

/* For a packet that the prefilter has not ruled out. Returns an enum arrival. */
__noinline int arrive(struct __sk_buff *skb, enum link_layer link)
{
    struct pkt_info pkt = {};
    bool is_timing = parse_timing_skb(skb, link, &pkt);
    struct frame frame = frame_of_skb(skb);

    if (!is_timing && !parse_ptp_general(&frame, &pkt))
        return ARRIVAL_OTHER;

    const struct port *port = find_port(skb->ifindex);

    if (!port || is_ignored(port, &pkt) || !(is_timing || port->flags & PORT_PTP_TWO_STEP))
        return ARRIVAL_OTHER;

    __u64 received_ns = receive_time(skb);
    enum result result = classify_skb(skb, port, &pkt);
    struct skb_meta meta = {};

    note_arrival(skb, &pkt, port, received_ns, &meta);

    /*
     * The metadata's cookie overwrites the kernel's receive timestamp, so it is attached only if TC
     * egress can use it. A coalesced (GRO) skb gets it too: a shaper may still split that into
     * single datagrams, each with a copy of the cookie.
     */
    bool needs_meta = result == CORRECTABLE || result == RESULT_COALESCED;

    if (unlikely(port->flags & PORT_EXEMPTS) && is_exempt(skb, &pkt)) {
        /* NAT may change the address before TC egress looks, so the packet carries the answer. */
        meta.flags |= META_EXEMPT;
        needs_meta = !skb->tstamp || !is_for_router(skb, &pkt);
    } else if (unlikely(pkt.is_two_step) && result == CORRECTABLE) {
        pick_up_residence(skb, &pkt, port->link_ifindex, &meta);
    } else if (!(meta.flags & META_ROLE_AT_INGRESS)) {
        if (port->flags & PORT_ROLES)
            roles_ingress(skb, &pkt, result, port->flags, &meta);
        else if (unlikely(port->flags & PORT_SHAPED_BELOW_ROLE))
            needs_meta |= serve_upper_role(skb, &pkt, port, result, &meta);
    }
    if (unlikely(port->flags & PORT_BESIDE_HOOKLESS))
        prepare_for_hookless(skb, &pkt, result, &meta,
                             !(port->flags & PORT_OBSERVE || meta.flags & META_EXEMPT));
    if (needs_meta || meta.flags & META_HAS_REQUEST) {
        meta.source_hash = address_hash(skb, &pkt, SOURCE);
        attach_meta(skb, &pkt, &meta, received_ns);
    }
    if (unlikely(meta.flags & META_BYPASS)) {
        if (port->flags & PORT_ENDS_INGRESS)
            return ARRIVAL_ENDS_INGRESS;
        mark_for_bypass(skb);
    }
    return meta.flags & (META_PAIRED | META_BYPASS) ? ARRIVAL_ANSWER : ARRIVAL_OTHER;
}
