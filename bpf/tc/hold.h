/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Holds a packet at TC egress until a given time.
 *
 * BPF cannot put an skb aside, so the packet goes in laps over a veth pair of ntptc's own, and then
 * through the port's TC egress again:
 *
 *   TC egress --> ingress of the hold device (ntptc_hold) --> TC egress --> driver
 *                  ^    |     |
 *                  +----+     | at once, through the CPU's backlog: exact, but keeps the CPU busy
 *                  +-- htb <--+ on the pair's other end: sleeps, but wakes late
 *
 * It sleeps while it can, and spins for the last quarter of a millisecond. The port's ifindex is in
 * skb->hash, so a packet finds its way back even if its metadata is lost, as in an upgrade.
 */
#pragma once

#include <linux/pkt_cls.h>

#include "budget.h"
#include "tc/queue.h"
#include "tc/skb_meta.h"

#define MAX_HOLD_NS ((__s64)NS_PER_SECOND)
#define MAX_HELD_PACKETS 256

/* 100,000 laps a second, in bursts of 20,000. New holds are refused sooner than running ones end.
 */
#define LAP_COST_NS 10000
#define LAP_BURST_NS (20000ULL * LAP_COST_NS)

#define SPIN_NS 250000         /* covers a late timer */
#define TIMER_LATENCY_NS 50000 /* the usual lateness, which adds up along a delay line */
#define WAY_BACK_NS 8000       /* from the last lap to the port's TC egress */
#define MAX_BUSY_WAIT_NS 15000 /* a shorter wait is done in place, reading the clock */
#define MAX_CLOCK_READS 1024

/* Waits in place. Each microsecond of that is charged as a lap. */
__noinline int busy_wait(__u64 now_ns, __u64 release_ns)
{
    struct hold_state *hold = only_entry(&hold_state);

    if (!hold || !spend(&hold->laps_booked_ns, now_ns, (release_ns - now_ns) / 1000 * LAP_COST_NS,
                        LAP_BURST_NS))
        return false;
#pragma nounroll
    for (int reads = 0; reads < MAX_CLOCK_READS && bpf_ktime_get_ns() < release_ns; reads++)
        barrier();
    return true;
}

/* Whether the packet can be sent to the hold device and back. */
static __always_inline bool can_hold(const struct __sk_buff *skb, const struct port *device)
{
    return device->hold_ifindex && is_running(device->hold_ifindex) &&
           is_running(device->sleep_ifindex) && takes_delivery_time(skb) && !skb->tstamp;
}

static __always_inline bool admit(__u64 now_ns)
{
    struct hold_state *hold = only_entry(&hold_state);

    if (!hold)
        return false;
    /* No packet stays this long, so any that is still counted has been dropped on the way. */
    if ((__s64)(now_ns - hold->last_admitted_ns) > 2 * MAX_HOLD_NS)
        hold->packets = 0;
    if (hold->packets >= MAX_HELD_PACKETS ||
        !spend(&hold->laps_booked_ns, now_ns, LAP_COST_NS, LAP_BURST_NS / 2))
        return false;
    hold->last_admitted_ns = now_ns;
    __sync_fetch_and_add(&hold->packets, 1);
    return true;
}

/* A veth would give the router's own socket a transmit timestamp, and too early a one. */
static __always_inline bool may_cross_veth(const struct skb_meta *meta)
{
    return meta->flags & META_ARRIVED;
}

/* A packet needs one to be redirected to a veth. The redirect back to its port takes it off. */
static __always_inline bool add_ethernet_header(struct __sk_buff *skb)
{
    __be16 ethertype = skb->protocol;

    return !bpf_skb_change_head(skb, sizeof(struct ethhdr), 0) &&
           !bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &ethertype,
                                sizeof(ethertype), 0);
}

/* Sends the packet to the hold device until `meta->release_ns`. Returns false if it has to go on.
 */
static __always_inline bool start_hold(struct __sk_buff *skb, const struct pkt_info *pkt,
                                       const struct port *device, struct skb_meta *meta,
                                       __u64 now_ns)
{
    bool is_l3 = pkt->network == 0;

    if (!admit(now_ns) || (is_l3 && !add_ethernet_header(skb)))
        return false;
    meta->flags |= META_HELD;
    meta->priority = skb->priority;
    attach_meta(skb, pkt, meta, now_ns);
    bpf_set_hash(skb, skb->ifindex);
    /*
     * An IFB marks a packet to skip the next TC hook, which would be ours. The other end has a
     * filter that uses this mark up, and that runs when the priority selects no class.
     */
    skb->priority = 0;
    if (may_cross_veth(meta))
        bpf_redirect(device->sleep_ifindex, 0);
    else
        bpf_redirect(device->hold_ifindex, BPF_F_INGRESS);
    return true;
}

/*
 * Picks the slowest delay line from which the packet will be back in time. A line is an htb class,
 * which sends a packet once the one before it has had its time at the line's rate.
 */
static __always_inline bool book_sleep(struct __sk_buff *skb, struct hold_state *hold, __u64 now_ns,
                                       __u64 release_ns)
{
    const __u64 ns_per_octet[DELAY_LINES] = {SLOW_LINE_NS_PER_OCTET, FAST_LINE_NS_PER_OCTET};
    const __u32 classes[DELAY_LINES] = {CLASS_SLOW_LINE, CLASS_FAST_LINE};

#pragma unroll
    for (int line = 0; line < DELAY_LINES; line++) {
        __s64 spare_ns = release_ns - now_ns - SPIN_NS;
        __u64 slot_ns = skb->len * ns_per_octet[line] + TIMER_LATENCY_NS;

        if (spare_ns > 0 && spend(&hold->line_booked_ns[line], now_ns, slot_ns, spare_ns)) {
            skb->priority = classes[line];
            return true;
        }
    }
    return false;
}

/* Runs at the hold device's ingress, once a lap. */
static __always_inline int tc_hold(struct __sk_buff *skb)
{
    struct hold_state *hold = only_entry(&hold_state);
    __u64 cookie = skb->tstamp;
    __u32 egress_ifindex = skb->hash;

    if (!hold || skb->tstamp_type != BPF_SKB_TSTAMP_DELIVERY_MONO)
        return TC_ACT_UNSPEC;

    const struct port *device = find_port(egress_ifindex);
    struct skb_meta meta = {};
    bool known = copy_meta(cookie % SKB_META_SLOTS, cookie, &meta);
    __u64 now_ns = bpf_ktime_get_ns();

    if (known && device && device->hold_ifindex == skb->ifindex &&
        now_ns + WAY_BACK_NS < meta.release_ns &&
        spend(&hold->laps_booked_ns, now_ns, LAP_COST_NS, LAP_BURST_NS)) {
        if (may_cross_veth(&meta) && is_running(device->sleep_ifindex) &&
            book_sleep(skb, hold, now_ns, meta.release_ns))
            return bpf_redirect(device->sleep_ifindex, 0);
        return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
    }
    __sync_fetch_and_add(&hold->packets, -1);
    skb->priority = known ? meta.priority : 0;
    bpf_set_hash_invalid(skb);
    return bpf_redirect(egress_ifindex, 0);
}
