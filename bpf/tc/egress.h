/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * TC egress: corrects a timing packet by the time since it arrived, and counts it.
 *
 * Where ports are stacked, such as a bridge and its member, the packet comes here once for each.
 * `device` is the port whose hook is running. `port` is the upper one, whose ID, limit, role and
 * counters apply. The clock is read as low down as possible, to count the upper one's qdisc.
 */
#pragma once

#include "tc/roles.h"
#include "stats.h"
#include "roles/departure.h"
#include "tc/hold.h"
#include "tc/queue.h"
#include "tc/skb_meta.h"
#include "trace/tx_track.h"

/* A response that stays this much longer than its request did is counted as overdue. */
#define MAX_IMBALANCE_NS 100000
/* The router's own request leaves this long before the shaper may send its next packet. */
#define HEAD_START_NS 10000

/*
 * Attaches the metadata again, for a later pass. A delivery time that the sender has set, with
 * SO_TXTIME for one, is not ours to replace.
 */
static __always_inline void pass_on(struct __sk_buff *skb, const struct pkt_info *pkt,
                                    const struct skb_meta *meta)
{
    if (!skb->tstamp || !takes_delivery_time(skb))
        attach_meta(skb, pkt, meta, bpf_ktime_get_ns());
}

/* Before the queue: puts the packet into the class of ntptc's shaper that goes first. */
__noinline int prioritize(struct __sk_buff *skb, struct pkt_info *pkt, const struct port *device)
{
    if (!pkt || !device || !device->shaper_ps_per_octet)
        return 0;

    enum result result = classify_skb(skb, device, pkt);

    /* Control messages and junk on a timing port must not use up the share. */
    if (!is_well_formed(result) && kind_of(skb, pkt, result) == NTP_OTHER)
        return 0;
    if (!may_go_first(skb, device, bpf_ktime_get_ns()))
        return 0;

    struct skb_meta meta = {};

    take_meta(skb, pkt, &meta);
    meta.priority = skb->priority;
    skb->priority = CLASS_TIME;
    pass_on(skb, pkt, &meta);
    return 0;
}

/* Step 1: takes the metadata. Returns false if all the work is left to a port below. */
static __always_inline bool begin_departure(struct __sk_buff *skb, struct pkt_info *pkt,
                                            const struct port *device, struct departure *departure)
{
    struct skb_meta *meta = &departure->meta;

    departure->result = classify_skb(skb, device, pkt);
    take_meta(skb, pkt, meta);
    if (unlikely(skb->priority == CLASS_TIME))
        skb->priority = meta->priority;
    if (likely(!(meta->flags & META_HELD)))
        meta->calibration_ns += device->egress_latency_ns;
    if (likely(!(device->flags & PORT_ALL_LOWERS_MANAGED)))
        return true;
    meta->egress_ifindex = meta->egress_ifindex ?: skb->ifindex;
    pass_on(skb, pkt, meta);
    return false;
}

/*
 * The router's own daemons speak for themselves, so their packets stay as they are. But a request
 * has bypassed the shaper, and would wait in the modem, after its transmit timestamp. So it waits
 * here for the wire to be free.
 */
static __always_inline void local_egress(struct __sk_buff *skb, const struct pkt_info *pkt,
                                         const struct port *device, __u32 role,
                                         struct departure *departure)
{
    if (kind_of(skb, pkt, departure->result) != NTP_REQUEST)
        return;

    __u64 wire_free_ns = wire_free_time(device);

    if (wire_free_ns)
        departure->meta.release_ns = wire_free_ns - HEAD_START_NS;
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

    if (unlikely(is_local(skb))) {
        local_egress(skb, pkt, device, role, departure);
        return false;
    }
    /* A role acts once on the way down. */
    if (!(departure->meta.flags & META_ROLE_AT_EGRESS))
        departure->role = role;
    return (departure->role || departure->meta.flags & META_HAS_REQUEST) &&
           roles_egress(skb, pkt, port, departure);
}

/*
 * Step 3: keeps the packet until its release time. Returns true if it has gone to the hold device,
 * from where it comes through TC egress again.
 */
__noinline int wait_for_release(struct __sk_buff *skb, const struct pkt_info *pkt,
                                const struct port *device, struct departure *departure)
{
    if (!pkt || !device || !departure)
        return false;

    struct skb_meta *meta = &departure->meta;
    __u64 now_ns = bpf_ktime_get_ns();
    __s64 left_ns = meta->release_ns - now_ns;
    enum result result = RESULT_HELD;

    if (left_ns <= 0) {
        if (left_ns < -MAX_IMBALANCE_NS)
            result = RESULT_OVERDUE;
    } else if (left_ns <= MAX_BUSY_WAIT_NS) {
        if (!busy_wait(now_ns, meta->release_ns))
            result = RESULT_OVER_BUDGET;
    } else if (left_ns > MAX_HOLD_NS) {
        result = RESULT_OVER_LIMIT;
    } else if (!can_hold(skb, device)) {
        result = RESULT_CANNOT_HOLD;
    } else if (meta->flags & META_HELD || !start_hold(skb, pkt, device, meta, now_ns)) {
        result = RESULT_OVER_BUDGET; /* it has come back early, or was not admitted */
    } else {
        return true;
    }
    if (departure->result == RESULT_HELD)
        departure->result = result;
    read_residence(departure);
    return false;
}

/* Step 4: adds the residence time to the message's Correction Field, as a transit port does. */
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

/* Step 5: counts the packet, and has the tracepoint follow it if its wait there matters. */
static __always_inline void account(struct __sk_buff *skb, const struct pkt_info *pkt,
                                    const struct port *port, const struct departure *departure,
                                    struct port_stats *stats)
{
    if (!(departure->meta.flags & META_COUNTED)) {
        count(stats, pkt->protocol, departure->result, datagrams_in(skb, pkt));
        if (pkt->protocol != PROTOCOL_PTP)
            report_departure(skb, pkt, port, departure, stats);
    }

    bool is_corrected = departure->result == RESULT_CORRECTED;
    bool is_tracked =
        port->flags & PORT_TX_TRACK &&
        (is_corrected || departure->result == RESULT_HELD || is_saved_request(departure)) &&
        track_to_driver(skb, port, departure, stats);

    /* A saved request's residence goes on until the driver has it, and is observed there. */
    if (is_corrected && !(is_tracked && is_saved_request(departure)))
        observe(&stats->residence, residence_of(departure));
    if (unlikely(departure->meta.release_ns) && departure->role)
        observe(&stats->imbalance, magnitude(departure->egress_ns - departure->meta.release_ns));
}

/* On a bridge with only some members managed, the role for this exchange may be on the member. */
static __always_inline bool awaits_lower_role(const struct departure *departure)
{
    return !departure->role && departure->meta.flags & META_HAS_REQUEST &&
           departure->result != RESULT_CORRECTED;
}

/* Step 6: tells a managed member that the work is done, so that it is not done twice. */
static __always_inline void mark_done(struct __sk_buff *skb, const struct pkt_info *pkt,
                                      struct departure *departure)
{
    departure->meta =
        (struct skb_meta){.flags = META_COUNTED | (departure->role ? META_ROLE_AT_EGRESS : 0)};
    pass_on(skb, pkt, &departure->meta);
}

__noinline int tc_egress(struct __sk_buff *skb, enum link_layer link)
{
    struct pkt_info pkt = {};

    if (!parse_timing_skb(skb, link, &pkt))
        return TC_ACT_UNSPEC;

    const struct port *device = find_port(skb->ifindex);

    if (!device || is_ignored(device, &pkt))
        return TC_ACT_UNSPEC;
    if (is_before_queue(skb, device)) {
        prioritize(skb, &pkt, device);
        return TC_ACT_UNSPEC;
    }

    struct departure departure = {};

    if (!begin_departure(skb, &pkt, device, &departure))
        return TC_ACT_UNSPEC;

    __u32 upper_ifindex = departure.meta.egress_ifindex;
    const struct port *port = unlikely(upper_ifindex) ? find_port(upper_ifindex) : device;
    struct port_stats *stats = port ? find_stats(port->stats_key) : NULL;

    if (!stats)
        return TC_ACT_UNSPEC;

    bool settled = apply_roles(skb, &pkt, device, port, &departure);

    if (unlikely(departure.meta.release_ns) && wait_for_release(skb, &pkt, device, &departure))
        return TC_ACT_REDIRECT;
    if (!settled && departure.result == CORRECTABLE)
        departure.result = add_to_field(skb, &pkt, port, &departure);

    bool has_lower = unlikely(device->flags & PORT_HAS_MANAGED_LOWER);

    if (has_lower && awaits_lower_role(&departure)) {
        pass_on(skb, &pkt, &departure.meta);
        return TC_ACT_UNSPEC;
    }
    account(skb, &pkt, port, &departure, stats);
    if (has_lower)
        mark_done(skb, &pkt, &departure);
    return TC_ACT_UNSPEC;
}
