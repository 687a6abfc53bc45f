/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * TC egress: corrects a timing packet by the time since it arrived, and counts it.
 *
 * Where ports are stacked, such as a bridge and its member, the packet comes here once for each.
 * `device` is the port whose hook is running. `port` is the upper one, whose ID, limit, role and
 * counters apply. The clock is read as low down as possible, to count the upper one's qdisc.
 */
#pragma once

#include "roles/roles.h"
#include "stats.h"
#include "tc/departure.h"
#include "tc/queue.h"
#include "tc/skb_meta.h"
#include "trace/tx_track.h"

/* A delivery time that the sender has set, with SO_TXTIME for one, is not ours to replace. */
static __always_inline void pass_to_lower(struct __sk_buff *skb, const struct pkt_info *pkt,
                                          const struct skb_meta *meta)
{
    if (!skb->tstamp || !takes_delivery_time(skb))
        attach_meta(skb, pkt, meta, bpf_ktime_get_ns());
}

/* Step 1: takes the metadata. Returns false if all the work is left to a port below. */
static __always_inline bool begin_departure(struct __sk_buff *skb, struct pkt_info *pkt,
                                            const struct port *device, struct departure *departure)
{
    struct skb_meta *meta = &departure->meta;

    departure->result = classify_skb(skb, device, pkt);
    take_meta(skb, pkt, meta);
    meta->calibration_ns += device->egress_latency_ns;
    if (likely(!(device->flags & PORT_ALL_LOWERS_MANAGED)))
        return true;
    meta->egress_ifindex = meta->egress_ifindex ?: skb->ifindex;
    pass_to_lower(skb, pkt, meta);
    return false;
}

/* Step 2: lets the roles act. Returns true if they have settled the result. */
static __always_inline bool apply_roles(struct __sk_buff *skb, struct pkt_info *pkt,
                                        const struct port *device, const struct port *port,
                                        struct departure *departure)
{
    /* The router's own daemons speak for themselves, and a role acts once on the way down. */
    if (!is_local(skb) && !(departure->meta.flags & META_ROLE_AT_EGRESS))
        departure->role = port->flags & PORT_ROLES ?: device->flags & PORT_ROLES;
    return (departure->role || departure->meta.flags & META_HAS_REQUEST) &&
           roles_egress(skb, pkt, port, departure);
}

/* Step 3: adds the residence time to the message's Correction Field, as a transit port does. */
static __always_inline enum result add_to_field(struct __sk_buff *skb, const struct pkt_info *pkt,
                                                const struct port *port,
                                                struct departure *departure)
{
    struct frame frame = frame_of_skb(skb);
    const struct transit_part *before = frame_at(&frame, pkt->correction, sizeof(*before));

    if (!before)
        return RESULT_MALFORMED;
    if (!(departure->meta.flags & META_ARRIVED))
        return RESULT_NOT_FORWARDED;

    struct patch patch;
    struct residence residence = {
        .port_ids = port_ids(pkt->protocol, departure->meta.ingress_id, port),
        .ns = read_residence(departure),
    };

    if (!correct(before, pkt->covered, port, &residence, &patch))
        return RESULT_OVER_LIMIT;
    if (!rewrite(skb, pkt, pkt->correction, &patch.transit, sizeof(patch.transit),
                 patch.sum_change))
        return RESULT_NO_MEMORY;
    return RESULT_CORRECTED;
}

/* Step 4: counts the packet, and has the tracepoint follow a corrected one to the driver. */
static __always_inline void account(struct __sk_buff *skb, const struct pkt_info *pkt,
                                    const struct port *port, const struct departure *departure,
                                    struct port_stats *stats)
{
    if (!(departure->meta.flags & META_COUNTED))
        count(stats, pkt->protocol, departure->result, datagrams_in(skb, pkt));
    if (departure->result != RESULT_CORRECTED)
        return;

    bool tracked = port->flags & PORT_TX_TRACK && track_to_driver(skb, port, departure);

    /* A saved request's residence goes on until the driver has it, and is observed there. */
    if (!tracked || !is_saved_request(departure))
        observe(&stats->residence, residence_of(departure));
}

/* On a bridge with only some members managed, the role for this exchange may be on the member. */
static __always_inline bool awaits_lower_role(const struct departure *departure)
{
    return !departure->role && departure->meta.flags & META_HAS_REQUEST &&
           departure->result != RESULT_CORRECTED;
}

/* Step 5: tells a managed member that the work is done, so that it is not done twice. */
static __always_inline void mark_done(struct __sk_buff *skb, const struct pkt_info *pkt,
                                      struct departure *departure)
{
    departure->meta =
        (struct skb_meta){.flags = META_COUNTED | (departure->role ? META_ROLE_AT_EGRESS : 0)};
    pass_to_lower(skb, pkt, &departure->meta);
}

__noinline int tc_egress(struct __sk_buff *skb, enum link_layer link)
{
    struct pkt_info pkt = {};

    if (!parse_timing_skb(skb, link, &pkt))
        return 0;

    const struct port *device = find_port(skb->ifindex);

    if (!device || is_ignored(device, &pkt) || is_before_queue(skb, device))
        return 0;

    struct departure departure = {};

    if (!begin_departure(skb, &pkt, device, &departure))
        return 0;

    __u32 upper_ifindex = departure.meta.egress_ifindex;
    const struct port *port = unlikely(upper_ifindex) ? find_port(upper_ifindex) : device;
    struct port_stats *stats = port ? find_stats(port->stats_key) : NULL;

    if (!stats)
        return 0;
    if (!apply_roles(skb, &pkt, device, port, &departure) && departure.result == CORRECTABLE)
        departure.result = add_to_field(skb, &pkt, port, &departure);

    bool has_lower = unlikely(device->flags & PORT_HAS_MANAGED_LOWER);

    if (has_lower && awaits_lower_role(&departure)) {
        pass_to_lower(skb, &pkt, &departure.meta);
        return 0;
    }
    account(skb, &pkt, port, &departure, stats);
    if (has_lower)
        mark_done(skb, &pkt, &departure);
    return 0;
}
