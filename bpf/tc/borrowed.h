/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The fields of an skb that ntptc borrows, and but for the last only on timing packets.
 *
 *   field     carries                from                         until
 *   --------  ---------------------  ---------------------------  ----------------------------
 *   tstamp    the metadata's cookie  attach_meta(), if IP         take_meta() clears it
 *   hash      the same               attach_meta(), if not IP     take_meta() clears it
 *   hash      the port's ifindex     start_hold()                 tc_hold() clears it
 *   hash      the same               start_waiting()              follow_up_lap() restores it
 *   priority  a class of the shaper  borrow_priority()            reclaim() restores it
 *   priority  a delay line           borrow_priority(), each lap  tc_hold() restores it
 *   tc_index  that it has been queued  send_to_ingress_queue()    take_back_from_queue() clears it
 *
 * The kernel computes a cleared hash again when it needs one. A port's TC egress ends with all of
 * them given back, except that the cookie stays on for a port below, if there is one. Packets that
 * are still in a queue when ntptc is detached keep the cookie and the class, and leave as usual.
 *
 * The socket and the mark are never touched. Two detours change more than is borrowed:
 *   - The hold device sets ingress_ifindex to its own, and drops the route and conntrack's entry.
 *   - The IFB of a `queue.device` also sets ingress_ifindex to its own. It gets a clone of the skb,
 *     with no socket or conntrack entry.
 */
#pragma once

#include "tc/skb_meta.h"

/* A delivery time that the sender has set, with SO_TXTIME for one, is not ours to replace. */
static __always_inline bool can_carry_meta(const struct __sk_buff *skb)
{
    return !skb->tstamp || !takes_delivery_time(skb);
}

/* Attaches the metadata again, for a later pass through TC egress or for a port below. */
static __always_inline void pass_on(struct __sk_buff *skb, const struct pkt_info *pkt,
                                    const struct skb_meta *meta)
{
    if (can_carry_meta(skb))
        attach_meta(skb, pkt, meta, bpf_ktime_get_ns());
}

/* Selects an htb class of ours. The packet's own priority travels in the metadata meanwhile. */
static __always_inline void borrow_priority(struct __sk_buff *skb, const struct pkt_info *pkt,
                                            struct skb_meta *meta, __u32 class)
{
    meta->priority = skb->priority;
    skb->priority = class;
    pass_on(skb, pkt, meta);
}

/* Takes the metadata off, and gives the packet its own priority back. */
static __always_inline void reclaim(struct __sk_buff *skb, const struct pkt_info *pkt,
                                    struct skb_meta *meta)
{
    take_meta(skb, pkt, meta);
    if (unlikely(skb->priority == CLASS_TIME))
        skb->priority = meta->priority;
}
