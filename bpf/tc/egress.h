/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * TC egress: sends all traffic through the port's queue, if it has one. Then it corrects a timing
 * packet by the time since it arrived, and counts it.
 *
 * Where ports are stacked, such as a bridge and its member, the packet comes here once for each.
 * `device` is the port whose hook is running. `port` is the upper one, whose ID, limit, role and
 * counters apply. The clock is read at the lowest port, so that the residence includes the wait in
 * the upper port's qdisc.
 */
#pragma once

#include "stats.h"
#include "tc/borrowed.h"
#include "tc/hold.h"
#include "tc/pass.h"
#include "tc/queue.h"
#include "tc/roles.h"
#include "tc/transit.h"
#include "tc/two_step.h"
#include "trace/tx_track.h"

/* Step 1: takes the metadata. Returns false if the work is done, or is left to a port below. */
static __always_inline bool begin_departure(struct __sk_buff *skb, struct pkt_info *pkt,
                                            const struct port *device, enum pass pass,
                                            struct departure *departure)
{
    struct skb_meta *meta = &departure->meta;

    departure->result = classify_skb(skb, device, pkt);
    reclaim(skb, pkt, meta);
    /*
     * Back from an IFB with no metadata, the packet has already been handled by this port. If it
     * still has metadata, the IFB belongs to a device above, and the work is yet to be done.
     */
    if (unlikely(pass == PASS_AFTER_IFB) && !meta->flags && !meta->egress_ifindex)
        return false;
    if (likely(pass != PASS_AFTER_HOLD))
        meta->calibration_ns += device->egress_latency_ns;
    if (likely(!(device->flags & PORT_ALL_LOWERS_MANAGED)))
        return true;
    meta->egress_ifindex = meta->egress_ifindex ?: skb->ifindex;
    pass_on(skb, pkt, meta);
    return false;
}

/* Packets from the router's own daemons are not changed. A request is only saved. */
static __always_inline void local_egress(struct __sk_buff *skb, const struct pkt_info *pkt,
                                         __u32 role, struct departure *departure)
{
    if (kind_of(skb, pkt, departure->result) != NTP_REQUEST)
        return;
    if (role & PORT_SERVERS)
        save_local_request(skb, pkt, departure);
    departure->meta.flags |= META_ROLE_AT_EGRESS;
}

/* Step 2: lets the roles act. Returns true if they have settled the result. */
static __always_inline bool apply_roles(struct __sk_buff *skb, struct pkt_info *pkt,
                                        const struct port *device, const struct port *port,
                                        struct departure *departure)
{
    __u32 role = port->flags & PORT_ROLES ?: device->flags & PORT_ROLES;

    if (unlikely(port->flags & PORT_EXEMPTS) &&
        (departure->meta.flags & META_EXEMPT || is_exempt(skb, pkt))) {
        departure->meta.flags &= ~META_HAS_REQUEST;
        departure->meta.flags |= META_EXEMPT;
        departure->result = RESULT_EXEMPT;
        return true;
    }
    if (unlikely(is_local(skb))) {
        local_egress(skb, pkt, role, departure);
        return false;
    }
    if (unlikely(!(departure->meta.flags & META_ARRIVED)) && may_come_from_ifb(skb))
        return false;
    /* With stacked ports, only the first role that the packet meets acts on it. */
    if (!(departure->meta.flags & META_ROLE_AT_EGRESS))
        departure->role = role;
    return (departure->role || departure->meta.flags & META_HAS_REQUEST) &&
           roles_egress(skb, pkt, port, departure);
}

/* Step 3: corrects the message. Returns true if it has to wait first, and has gone to do so. */
static __always_inline bool correct_message(struct __sk_buff *skb, const struct pkt_info *pkt,
                                            const struct port *device, const struct port *port,
                                            struct departure *departure)
{
    if (unlikely(pkt->is_two_step))
        return two_step_egress(skb, pkt, device, port, departure);
    departure->result = add_to_field(skb, pkt, port, departure);
    return false;
}

/* Step 4: counts the packet, and has the tracepoint measure its wait until the driver. */
static __always_inline void account(struct __sk_buff *skb, const struct pkt_info *pkt,
                                    const struct port *port, const struct departure *departure,
                                    struct port_stats *stats)
{
    if (!(departure->meta.flags & META_COUNTED)) {
        count(stats, pkt->protocol, departure->result, datagrams_in(skb, pkt));
        if (pkt->protocol != PROTOCOL_PTP)
            report_departure(skb, pkt, port, departure, stats);
    }

    /* A Follow_Up or Delay_Resp measures no time, so its own residence is of no interest. */
    bool is_corrected =
        has_residence(departure) && (!pkt->is_two_step || departure->result == RESULT_TWO_STEP);
    bool is_tracked =
        port->flags & PORT_TX_TRACK &&
        (is_corrected || departure->result == RESULT_HELD || is_saved_request(departure)) &&
        track_to_driver(skb, pkt, port, departure, stats);

    /* A tracked request's residence lasts until the driver has it, so the tracepoint records it. */
    if (is_corrected && !(is_tracked && is_saved_request(departure)))
        observe(&stats->residence, residence_of(departure));
    if (unlikely(departure->meta.release_ns) && departure->role)
        observe(&stats->imbalance, magnitude(departure->egress_ns - departure->meta.release_ns));
}

/* On a bridge with only some members managed, the role for this exchange may be on the member. */
static __always_inline bool awaits_lower_role(const struct departure *departure)
{
    return !departure->role && departure->meta.flags & META_HAS_REQUEST &&
           !has_residence(departure);
}

/* Step 5: marks the packet, so that a port below this one does not do the work again. */
static __always_inline void mark_done(struct __sk_buff *skb, const struct pkt_info *pkt,
                                      struct departure *departure)
{
    departure->meta =
        (struct skb_meta){.flags = META_COUNTED | (departure->meta.flags & META_EXEMPT) |
                                   (departure->role ? META_ROLE_AT_EGRESS : 0)};
    pass_on(skb, pkt, &departure->meta);
}

/* Takes a timing message through the steps above, unless it has to be held first. */
static __always_inline int depart(struct __sk_buff *skb, struct pkt_info *pkt,
                                  const struct port *device, enum pass pass)
{
    struct departure departure = {};

    if (!begin_departure(skb, pkt, device, pass, &departure))
        return TC_ACT_UNSPEC;

    __u32 upper_ifindex = departure.meta.egress_ifindex;
    const struct port *port = unlikely(upper_ifindex) ? find_port(upper_ifindex) : device;
    struct port_stats *stats = port ? find_stats(port->stats_key) : NULL;

    if (!stats)
        return TC_ACT_UNSPEC;

    if (unlikely(pass == PASS_DIRECT || pass == PASS_AFTER_IFB) && device->queue_ifindex)
        stats->events[EVENT_UNQUEUED]++;

    bool settled = apply_roles(skb, pkt, device, port, &departure);

    if (unlikely(departure.meta.release_ns) && wait_for_release(skb, pkt, device, &departure, pass))
        return TC_ACT_REDIRECT;
    if (!settled && departure.result == CORRECTABLE &&
        correct_message(skb, pkt, device, port, &departure))
        return TC_ACT_REDIRECT;

    bool has_lower = unlikely(device->flags & PORT_HAS_MANAGED_LOWER);

    if (has_lower && awaits_lower_role(&departure)) {
        pass_on(skb, pkt, &departure.meta);
        return TC_ACT_UNSPEC;
    }
    account(skb, pkt, port, &departure, stats);
    if (has_lower)
        mark_done(skb, pkt, &departure);
    return TC_ACT_UNSPEC;
}

/*
 * For a packet that the prefilter has not ruled out. This is inlined because older verifiers charge
 * each call a stack frame, and the roles leave no room for another.
 */
static __always_inline int tc_egress_timing(struct __sk_buff *skb, enum link_layer link,
                                            const struct port *device, enum pass pass)
{
    struct pkt_info pkt = {};
    bool is_timing = parse_timing_skb(skb, link, &pkt);
    struct frame frame = frame_of_skb(skb);
    bool is_general = !is_timing && parse_ptp_general(&frame, &pkt);

    if (is_general && !skb->gso_size)
        make_linear(skb);
    if (pass == PASS_BEFORE_QUEUE &&
        send_to_queue(skb, link, is_timing || is_general ? &pkt : NULL, device))
        return TC_ACT_REDIRECT;
    if ((is_timing || (is_general && device->flags & PORT_PTP_TWO_STEP)) &&
        !is_ignored(device, &pkt))
        return depart(skb, &pkt, device, pass);
    /* It needs no correction, but place_in_queue() may have borrowed skb fields: give them back. */
    if (is_general || skb->priority == CLASS_TIME)
        reclaim(skb, &pkt, &(struct skb_meta){});
    return TC_ACT_UNSPEC;
}

static __always_inline int tc_egress(struct __sk_buff *skb, enum link_layer link,
                                     bool may_be_timing)
{
    if (likely(!may_be_timing && !may_have_queue(skb)))
        return TC_ACT_UNSPEC;

    const struct port *device = find_port(skb->ifindex);
    enum pass pass = pass_of(skb, device);

    if (!device)
        return TC_ACT_UNSPEC;
    if (may_be_timing)
        return tc_egress_timing(skb, link, device, pass);
    if (pass == PASS_BEFORE_QUEUE && send_to_queue(skb, link, NULL, device))
        return TC_ACT_REDIRECT;
    return TC_ACT_UNSPEC;
}
