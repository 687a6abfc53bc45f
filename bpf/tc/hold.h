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
 * A packet sleeps in the htb (tc/delay_line.h) while there is time, and takes immediate laps
 * ("spins") for the last quarter of a millisecond. The port's ifindex is in skb->hash, so a packet
 * finds its way back even if its metadata is lost, as in an upgrade.
 */
#pragma once

#include <linux/pkt_cls.h>

#include "fairness.h"
#include "roles/departure.h"
#include "tc/borrowed.h"
#include "tc/delay_line.h"
#include "tc/pass.h"

#define MAX_HOLD_NS ((__s64)NS_PER_SECOND)
/* A response whose residence is this much longer than its request's is counted as overdue. */
#define MAX_IMBALANCE_NS 100000

/*
 * Holds may take a tenth of one CPU, in bursts of 100 ms. A new hold is refused before the burst is
 * used up, so that those under way can end on time. A heavy user (fairness.h) may use only half of
 * the burst, and half of MAX_HELD_PACKETS.
 */
#define CPU_SHARE 10
#define CPU_BURST_NS (CPU_SHARE * 100000000ULL)
#define ADMISSION_MARGIN_NS (CPU_BURST_NS / 4)
#define LAP_NS 3000 /* the CPU time charged for a lap through a delay line */

#define SPIN_NS 250000         /* the final spin: long enough to absorb a late timer */
#define WAY_BACK_NS 8000       /* from the last lap to the port's TC egress */
#define MAX_BUSY_WAIT_NS 15000 /* a shorter wait is done in place, reading the clock */
#define MAX_CLOCK_READS 1024

static __always_inline __u64 allowance(const struct skb_meta *meta, __u64 whole)
{
    return meta->flags & META_HEAVY_USER ? whole / 2 : whole;
}

static __always_inline bool spend_cpu(struct hold_state *hold, const struct skb_meta *meta,
                                      __u64 now_ns, __u64 cpu_ns)
{
    return spend(&hold->cpu_booked_ns, now_ns, cpu_ns * CPU_SHARE, allowance(meta, CPU_BURST_NS));
}

/* Waits in place. Returns false if the budget does not allow it. */
__noinline int busy_wait(const struct skb_meta *meta, __u64 now_ns)
{
    struct hold_state *hold = only_entry(&hold_state);

    if (!hold || !meta || !spend_cpu(hold, meta, now_ns, meta->release_ns - now_ns))
        return false;
#pragma nounroll
    for (int reads = 0; reads < MAX_CLOCK_READS && bpf_ktime_get_ns() < meta->release_ns; reads++)
        barrier();
    return true;
}

static __always_inline bool has_hold_device(const struct port *device)
{
    return device->hold_ifindex && is_running(device->hold_ifindex) &&
           is_running(device->sleep_ifindex);
}

/* Whether the packet can be sent to the hold device and back. */
static __always_inline bool can_hold(const struct __sk_buff *skb, const struct port *device)
{
    return has_hold_device(device) && takes_delivery_time(skb) && !skb->tstamp;
}

/*
 * Admits a new hold if there is CPU budget, and one of the MAX_HELD_PACKETS places is free. A place
 * frees itself at the release time. The packet cannot be relied on to free it, since the kernel may
 * drop it on any lap.
 */
__noinline int admit(const struct skb_meta *meta, __u64 now_ns)
{
    struct hold_state *hold = only_entry(&hold_state);

    if (!hold || !meta ||
        hold->cpu_booked_ns > now_ns + allowance(meta, CPU_BURST_NS) - ADMISSION_MARGIN_NS)
        return false;

    __u64 places = allowance(meta, MAX_HELD_PACKETS);

#pragma nounroll
    for (__u64 place = 0; place < MAX_HELD_PACKETS && place < places; place++) {
        __u64 *until_ns = &hold->taken_until_ns[place], seen_ns = *until_ns;

        if (seen_ns < now_ns &&
            __sync_val_compare_and_swap(until_ns, seen_ns, meta->release_ns) == seen_ns)
            return spend_cpu(hold, meta, now_ns, LAP_NS);
    }
    return false;
}

/* Sends the packet to the hold device until `meta->release_ns`. Returns false if it cannot. */
static __always_inline bool start_hold(struct __sk_buff *skb, const struct pkt_info *pkt,
                                       const struct port *device, struct skb_meta *meta,
                                       __u64 now_ns)
{
    bool is_l3 = pkt->network == 0;

    if (!admit(meta, now_ns) || (is_l3 && !add_ethernet_header(skb)))
        return false;
    /*
     * A packet that has been through an IFB is flagged to skip the next TC hook, which would be
     * ntptc_hold. So the first lap has priority 0, which selects no class and makes htb run its
     * filter on the sleeping end. That filter uses the flag up.
     */
    meta->flags |= META_HELD;
    borrow_priority(skb, pkt, meta, 0);

    struct skb_meta_slot *slot = slot_of_cookie(skb->tstamp);

    if (slot)
        slot->lap = (struct lap){};
    bpf_set_hash(skb, skb->ifindex);
    bpf_redirect(device->sleep_ifindex, 0);
    return true;
}

/*
 * Keeps a response until its release time. Returns true if it has gone to the hold device, and
 * otherwise puts into its result whether it leaves on time.
 */
__noinline int wait_for_release(struct __sk_buff *skb, const struct pkt_info *pkt,
                                const struct port *device, struct departure *departure,
                                enum pass pass)
{
    if (!pkt || !device || !departure)
        return false;

    struct skb_meta *meta = &departure->meta;
    struct usage *usage = usage_of(address_hash(skb, pkt, DESTINATION), 0);
    __u64 now_ns = bpf_ktime_get_ns();
    __s64 left_ns = meta->release_ns - now_ns;
    enum result result = RESULT_HELD;

    if (pass != PASS_AFTER_HOLD && usage && is_heavy_user(usage, now_ns))
        meta->flags |= META_HEAVY_USER;
    if (left_ns <= 0) {
        if (left_ns < -MAX_IMBALANCE_NS)
            result = RESULT_OVERDUE;
    } else if (left_ns <= MAX_BUSY_WAIT_NS) {
        if (!busy_wait(meta, now_ns))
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

/* Sends the packet round once more. Returns false if the budget does not allow it. */
static __always_inline bool start_lap(struct __sk_buff *skb, struct hold_state *hold,
                                      const struct port *device, struct skb_meta_slot *slot,
                                      __u64 now_ns)
{
    const struct skb_meta *meta = &slot->meta;
    struct lap *lap = &slot->lap;
    __s64 left_ns = meta->release_ns - now_ns;

    if (now_ns >= lap->spin_until_ns) {
        if (!spend_cpu(hold, meta, now_ns, LAP_NS))
            return false;
        if (is_running(device->sleep_ifindex) &&
            (enter_line(skb, hold, SLOW_LINE, lap, now_ns, left_ns - SPIN_NS) ||
             enter_line(skb, hold, FAST_LINE, lap, now_ns, left_ns - SPIN_NS))) {
            bpf_redirect(device->sleep_ifindex, 0);
            return true;
        }

        __u64 spin_ns = left_ns < SPIN_NS ? left_ns : SPIN_NS;

        if (!spend_cpu(hold, meta, now_ns, spin_ns))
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
        leave_line(skb, hold, &slot->lap, now_ns);
        if (device && device->hold_ifindex == skb->ifindex &&
            now_ns + WAY_BACK_NS < slot->meta.release_ns &&
            start_lap(skb, hold, device, slot, now_ns))
            return TC_ACT_REDIRECT;
    }
    skb->priority = slot ? slot->meta.priority : 0;
    bpf_set_hash_invalid(skb);
    return return_to_port(skb, egress_ifindex, PASS_AFTER_HOLD);
}
