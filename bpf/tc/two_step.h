/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * `ptp.twoStep`: puts an event message's residence into the general message that belongs to it.
 *
 *   Sync       leaves unchanged, and is tracked to the driver
 *   Follow_Up  waits at TC egress until that Sync has reached the driver, and gets its residence
 *   Delay_Req  leaves unchanged, and is tracked to the driver
 *   Delay_Resp picks up that residence at TC ingress, and gets it at TC egress
 *
 * Each port has its own record of a message, since the copies of a flooded one wait differently.
 * The members of a bond share theirs, since the second message may take another member.
 *
 * A Follow_Up waits as a held response does (tc/hold.h), but for an event instead of a time. So it
 * only sleeps in the slow delay line, and looks at the record after each lap. What the laps
 * overwrite on the skb is kept in that record too.
 */
#pragma once

#include "tc/hold.h"
#include "tc/transit.h"
#include "ptp_events.h"

/* For how long a Follow_Up waits for a Sync that is in the port's qdisc, or was dropped there. */
#define MAX_SYNC_WAIT_NS NS_PER_SECOND
/* For how long it waits for a Sync that has not come yet, because another CPU has it. */
#define MAX_FOLLOW_UP_LEAD_NS 2000000
/* It enters the slow line only while a lap takes less. That is room for about 130. */
#define MAX_LAP_NS 100000000

struct ptp_identity {
    __u64 clock;
    __u16 port;
} __attribute__((packed, aligned(2)));

static __always_inline const struct ptp_header *ptp_header_of(const struct __sk_buff *skb,
                                                              const struct pkt_info *pkt)
{
    struct frame frame = frame_of_skb(skb);

    return frame_at(&frame, pkt->payload, sizeof(struct ptp_header));
}

static __always_inline int ptp_type_of(const struct __sk_buff *skb, const struct pkt_info *pkt)
{
    const struct ptp_header *ptp = ptp_header_of(skb, pkt);

    return ptp ? PTP_TYPE(ptp->message_type) : -1;
}

/* The outermost, which the kernel moves between the frame and the skb's metadata. */
static __always_inline __u64 vlan_id_of(const struct __sk_buff *skb, const struct pkt_info *pkt)
{
    struct frame frame = frame_of_skb(skb);
    const struct tagged_ethhdr *header = frame_at(&frame, 0, sizeof(*header));

    if (skb->vlan_present)
        return skb->vlan_tci & VLAN_ID_MASK;
    return pkt->network && header && is_vlan(header->ethernet.h_proto)
               ? bpf_ntohs(header->tag.tci) & VLAN_ID_MASK
               : 0;
}

/*
 * The key of the record that a message belongs to at a port, or with `later` that of a later one.
 * A unicast server numbers each client's Syncs by themselves, so their destination is part of it.
 */
__noinline __u64 event_tag(struct __sk_buff *skb, const struct pkt_info *pkt, __u32 ifindex,
                           __u16 later)
{
    const struct ptp_header *ptp = pkt ? ptp_header_of(skb, pkt) : NULL;

    if (!ptp)
        return 0;

    __u8 type = PTP_TYPE(ptp->message_type);
    struct frame frame = frame_of_skb(skb);
    const struct ptp_identity *sender = frame_at(
        &frame,
        pkt->payload + (type == PTP_DELAY_RESP ? sizeof(*ptp) + PTP_TIMESTAMP_LENGTH
                                               : offsetof(struct ptp_header, source_port_identity)),
        sizeof(*sender));

    if (!sender)
        return 0;

    __u64 sequence = (__u16)(bpf_ntohs(ptp->sequence_id) + later);
    __u64 transport = vlan_id_of(skb, pkt) << 2 | pkt->bare << 1 | pkt->ipv6;
    __u64 domain = transport << 12 | ptp->message_type >> 4 << 8 | ptp->domain_number;
    __u64 destination =
        type == PTP_SYNC || type == PTP_FOLLOW_UP ? address_hash(skb, pkt, DESTINATION) : 0;
    __u64 tag = hash_64(sender->clock);

    tag = hash_64(tag ^ tag >> 32 ^ (domain << 32 | sequence << 16 | sender->port));
    return hash_64(tag ^ tag >> 32 ^ (destination << 32 | ifindex)) | 1;
}

/* For TC ingress. A Delay_Resp arrives by the port that its Delay_Req left by. */
__noinline int pick_up_residence(struct __sk_buff *skb, const struct pkt_info *pkt,
                                 __u32 link_ifindex, struct skb_meta *meta)
{
    if (!pkt || !meta || ptp_type_of(skb, pkt) != PTP_DELAY_RESP)
        return 0;

    const struct ptp_event *event =
        find_event(event_tag(skb, pkt, link_ifindex, 0), bpf_ktime_get_ns());

    if (event)
        meta->flags |= residence_of_event(event, &meta->event_residence_ns)
                           ? META_HAS_RESIDENCE
                           : META_HAS_RESIDENCE | META_INCOMPLETE;
    return 0;
}

static __always_inline enum result save_event(struct ptp_event *event, __u64 tag,
                                              const struct port *port, struct departure *departure)
{
    __s64 residence_ns = read_residence(departure);

    event->noted_ns = departure->egress_ns;
    set_residence(event, residence_ns, port->flags & PORT_TX_TRACK ? STAGE_QUEUED : STAGE_SENT);
    departure->request_tags[0] = tag;
    return RESULT_TWO_STEP;
}

/*
 * Whether a Follow_Up is to wait for its Sync. Some set-ups hide every Sync from the tracepoint, as
 * when a filter sends a copy in its place. Follow_Ups must not all be a second late there, so after
 * a Sync has been missed, none waits until the port's next message has been seen.
 */
__noinline int awaits_sync(const struct ptp_event *event, __u64 now_ns)
{
    if (!event || event->stage == STAGE_SENT)
        return false;

    __s64 waited_ns = now_ns - event->noted_ns;

    if (event->stage == STAGE_AWAITED)
        return waited_ns < MAX_FOLLOW_UP_LEAD_NS;

    struct ptp_tracking *tracking = tracking_of(event->ifindex);

    if (!tracking || tracking->missed_ns > tracking->seen_ns)
        return false;
    if (waited_ns < (__s64)MAX_SYNC_WAIT_NS)
        return true;
    tracking->missed_ns = event->noted_ns;
    return false;
}

/*
 * Sends a Follow_Up to the hold device. Returns false if it cannot, or if a copy of it has gone.
 * That device would erase the mark that has a hardware switch flood the frame to its other ports.
 */
__noinline int start_waiting(struct __sk_buff *skb, const struct pkt_info *pkt,
                             const struct port *device, struct ptp_event *event,
                             struct skb_meta *meta)
{
    if (!pkt || !device || !event || !meta || !has_hold_device(device) || !can_carry_meta(skb) ||
        device->flags & PORT_SWITCH_MEMBER ||
        __sync_val_compare_and_swap(&event->follow_up.has_waited, false, true))
        return false;
    if (pkt->network == 0 && !add_ethernet_header(skb))
        return false;
    meta->flags |= META_HELD;
    pass_on(skb, pkt, meta);
    event->follow_up.hash = skb->hash;
    event->follow_up.priority = skb->priority;
    skb->priority = 0; /* see start_hold() */
    bpf_set_hash(skb, skb->ifindex);
    bpf_redirect(device->sleep_ifindex, 0);
    return true;
}

/* Returns an enum result. */
__noinline int add_event_residence(struct __sk_buff *skb, const struct pkt_info *pkt,
                                   const struct port *port, __u32 link_ifindex,
                                   const struct skb_meta *meta)
{
    if (!pkt || !port || !meta || !(meta->flags & META_HAS_RESIDENCE))
        return RESULT_NO_STATE;

    enum result result = write_residence(skb, pkt, port, 0, meta->event_residence_ns);

    if (result != RESULT_CORRECTED)
        return result;
    if (meta->flags & META_INCOMPLETE)
        return RESULT_INCOMPLETE;
    if (meta->flags & META_HELD &&
        find_event(event_tag(skb, pkt, link_ifindex, 1), bpf_ktime_get_ns()))
        return RESULT_OVERTAKEN;
    return RESULT_CORRECTED;
}

/* For TC egress. Returns true if the message has gone to wait, and else sets its result. */
__noinline int two_step_egress(struct __sk_buff *skb, const struct pkt_info *pkt,
                               const struct port *device, const struct port *port,
                               struct departure *departure)
{
    if (!pkt || !device || !port || !departure)
        return false;

    struct skb_meta *meta = &departure->meta;
    int type = ptp_type_of(skb, pkt);

    departure->result = RESULT_NOT_FORWARDED;
    if (!(meta->flags & META_ARRIVED))
        return false;
    departure->result = RESULT_NO_STATE;
    if (type != PTP_DELAY_RESP) {
        __u64 now_ns = bpf_ktime_get_ns(), tag = event_tag(skb, pkt, device->link_ifindex, 0);
        struct ptp_event *event = find_or_add_event(tag, device->link_ifindex, now_ns);

        if (!event)
            return false;
        if (type != PTP_FOLLOW_UP) {
            departure->result = save_event(event, tag, port, departure);
            return false;
        }
        if (awaits_sync(event, now_ns) && start_waiting(skb, pkt, device, event, meta))
            return true;
        if (event->stage != STAGE_AWAITED)
            meta->flags |= residence_of_event(event, &meta->event_residence_ns)
                               ? META_HAS_RESIDENCE
                               : META_HAS_RESIDENCE | META_INCOMPLETE;
    }
    departure->result = add_event_residence(skb, pkt, port, device->link_ifindex, meta);
    return false;
}

static __always_inline bool parse_follow_up(struct __sk_buff *skb, struct pkt_info *pkt)
{
    bool is_timing = parse_skb(skb, LINK_ETHERNET, pkt) == PARSED_TIMING;
    struct frame frame = frame_of_skb(skb);

    return (is_timing || parse_ptp_general(&frame, pkt)) && pkt->protocol == PROTOCOL_PTP &&
           ptp_type_of(skb, pkt) == PTP_FOLLOW_UP;
}

/* Runs at the hold device's ingress, once for each lap of a Follow_Up. */
static __always_inline int follow_up_lap(struct __sk_buff *skb, const struct pkt_info *pkt)
{
    __u32 egress_ifindex = skb->hash;
    __u64 now_ns = bpf_ktime_get_ns();
    const struct port *device = find_port(egress_ifindex);
    struct hold_state *hold = only_entry(&hold_state);
    struct ptp_event *event =
        device ? find_event(event_tag(skb, pkt, device->link_ifindex, 0), now_ns) : NULL;

    skb->priority = 0;
    bpf_set_hash_invalid(skb);
    if (!hold || !event)
        return return_to_port(skb, egress_ifindex, PASS_AFTER_HOLD);
    leave_line(skb, hold, &event->follow_up.lap, now_ns);
    if (device && device->hold_ifindex == skb->ifindex && has_hold_device(device) &&
        awaits_sync(event, now_ns) &&
        enter_line(skb, hold, SLOW_LINE, &event->follow_up.lap, now_ns, MAX_LAP_NS)) {
        bpf_set_hash(skb, egress_ifindex);
        return bpf_redirect(device->sleep_ifindex, 0);
    }
    skb->priority = event->follow_up.priority;
    if (event->follow_up.hash)
        bpf_set_hash(skb, event->follow_up.hash);
    return return_to_port(skb, egress_ifindex, PASS_AFTER_HOLD);
}
