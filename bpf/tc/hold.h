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

/*
 * Holds may take a tenth of one CPU, in bursts of 100 ms. New ones are refused at half that burst,
 * so that those under way can end on time.
 */
#define CPU_SHARE 10
#define CPU_BURST_NS (CPU_SHARE * 100000000ULL)
#define LAP_NS 3000 /* what a lap through a delay line is charged */

#define SPIN_NS 250000         /* covers a late timer */
#define TIMER_LATENCY_NS 50000 /* the usual lateness, which adds up along a delay line */
#define WAY_BACK_NS 8000       /* from the last lap to the port's TC egress */
#define MAX_BUSY_WAIT_NS 15000 /* a shorter wait is done in place, reading the clock */
#define MAX_CLOCK_READS 1024

static __always_inline bool spend_cpu(struct hold_state *hold, __u64 now_ns, __u64 cpu_ns)
{
    return spend(&hold->cpu_booked_ns, now_ns, cpu_ns * CPU_SHARE, CPU_BURST_NS);
}

/* Waits in place. Returns false if the budget does not allow it. */
__noinline int busy_wait(__u64 now_ns, __u64 release_ns)
{
    struct hold_state *hold = only_entry(&hold_state);

    if (!hold || !spend_cpu(hold, now_ns, release_ns - now_ns))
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
    if (hold->packets <= 0)
        __builtin_memset(hold->lines, 0, sizeof(hold->lines));
    if (hold->packets >= MAX_HELD_PACKETS ||
        !spend(&hold->cpu_booked_ns, now_ns, LAP_NS * CPU_SHARE, CPU_BURST_NS / 2))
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

/* Sends the packet to the hold device until `meta->release_ns`. Returns false if it cannot. */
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

    struct skb_meta_slot *slot = slot_of_cookie(skb->tstamp);

    if (slot)
        slot->lap = (struct lap){};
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
 * A delay line is an htb class, which sends a packet once the one before it has had its time at the
 * line's rate. This is the time by which the packet delays the next one.
 */
static __always_inline __u64 slot_ns(const struct __sk_buff *skb, enum delay_line_name line)
{
    return skb->len * (line == SLOW_LINE ? SLOW_LINE_NS_PER_OCTET : FAST_LINE_NS_PER_OCTET) +
           TIMER_LATENCY_NS;
}

/* Accounts for a packet that has come out of a delay line. */
static __always_inline void wake(const struct __sk_buff *skb, struct hold_state *hold,
                                 struct lap *lap, __u64 now_ns)
{
#pragma unroll
    for (int line = 0; line < DELAY_LINES; line++) {
        if (lap->in_lines & 1 << line) {
            hold->lines[line].free_ns = now_ns + slot_ns(skb, line);
            __sync_fetch_and_add(&hold->lines[line].queued_ns, -slot_ns(skb, line));
        }
    }
    lap->in_lines = 0;
}

/* Picks the slowest delay line from which the packet will be back within `spare_ns`. */
static __always_inline bool choose_line(struct __sk_buff *skb, struct hold_state *hold,
                                        struct lap *lap, __u64 now_ns, __s64 spare_ns)
{
#pragma unroll
    for (int line = 0; line < DELAY_LINES; line++) {
        __s64 busy_ns = hold->lines[line].free_ns - now_ns;

        if ((busy_ns > 0 ? busy_ns : 0) + hold->lines[line].queued_ns < spare_ns) {
            __sync_fetch_and_add(&hold->lines[line].queued_ns, slot_ns(skb, line));
            lap->in_lines = 1 << line;
            skb->priority = line == SLOW_LINE ? CLASS_SLOW_LINE : CLASS_FAST_LINE;
            return true;
        }
    }
    return false;
}

/* Sends the packet round once more. Returns false if the budget does not allow it. */
static __always_inline bool start_lap(struct __sk_buff *skb, struct hold_state *hold,
                                      const struct port *device, struct skb_meta_slot *slot,
                                      __u64 now_ns)
{
    const struct skb_meta *meta = &slot->meta;
    struct lap *lap = &slot->lap;
    __s64 left_ns = meta->release_ns - now_ns;

    if (now_ns >= lap->spin_until_ns) {
        bool may_sleep = may_cross_veth(meta) && is_running(device->sleep_ifindex);

        if (!spend_cpu(hold, now_ns, LAP_NS))
            return false;
        if (may_sleep && choose_line(skb, hold, lap, now_ns, left_ns - SPIN_NS)) {
            bpf_redirect(device->sleep_ifindex, 0);
            return true;
        }

        __u64 spin_ns = left_ns < SPIN_NS ? left_ns : SPIN_NS;

        if (!spend_cpu(hold, now_ns, spin_ns))
            return false;
        lap->spin_until_ns = now_ns + spin_ns;
    }
    bpf_redirect(device->hold_ifindex, BPF_F_INGRESS);
    return true;
}

/* Runs at the hold device's ingress, once a lap. */
static __always_inline int tc_hold(struct __sk_buff *skb)
{
    struct hold_state *hold = only_entry(&hold_state);
    __u32 egress_ifindex = skb->hash;

    if (!hold || skb->tstamp_type != BPF_SKB_TSTAMP_DELIVERY_MONO)
        return TC_ACT_UNSPEC;

    const struct port *device = find_port(egress_ifindex);
    struct skb_meta_slot *slot = slot_of_cookie(skb->tstamp);
    __u64 now_ns = bpf_ktime_get_ns();

    if (slot) {
        wake(skb, hold, &slot->lap, now_ns);
        if (device && device->hold_ifindex == skb->ifindex &&
            now_ns + WAY_BACK_NS < slot->meta.release_ns &&
            start_lap(skb, hold, device, slot, now_ns))
            return TC_ACT_REDIRECT;
    }
    __sync_fetch_and_add(&hold->packets, -1);
    skb->priority = slot ? slot->meta.priority : 0;
    bpf_set_hash_invalid(skb);
    return bpf_redirect(egress_ifindex, 0);
}
