/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The earliest time at which a packet is known to have been here.
 *
 * While any socket wants them, the kernel timestamps each packet as the driver hands it over,
 * before the backlog and RPS queues. That time is CLOCK_REALTIME, which can step, so it is turned
 * into a monotonic one at once.
 */
#pragma once

#include "cpu.h"
#include "handoff.h"
#include "ports.h"

#define MAX_TAI_OFFSET_NS (1000 * NS_PER_SECOND)
#define MAX_BACKLOG_NS (NS_PER_SECOND / 4)
#define MAX_READING_NS 250
/* The clocks slew together. Only a step changes their offset, and misleads for this long. */
#define OFFSET_LIFETIME_NS 1000000

static __always_inline __u64 kernel_arrival(const struct __sk_buff *skb, struct cpu *cpu)
{
    __u64 stamp = skb->tstamp;

    /* Naming tstamp_type is what makes the kernel show a delivery time to an ingress program. */
    if (!stamp || skb->tstamp_type)
        return bpf_ktime_get_ns();
    if (likely(stamp - cpu->offset_taken_at < OFFSET_LIFETIME_NS))
        return stamp + cpu->realtime_to_monotonic_ns;

    /* This reading warms the code for the last, and shows whether anything came in between. */
    __u64 before_ns = bpf_ktime_get_ns();
    /* BPF cannot read CLOCK_REALTIME, but TAI is ahead of it by whole seconds. */
    __u64 lead_ns = bpf_ktime_get_tai_ns() - stamp;
    __u64 now_ns = bpf_ktime_get_ns();
    __u64 age_ns = lead_ns % NS_PER_SECOND;

    if (lead_ns > MAX_TAI_OFFSET_NS || age_ns > MAX_BACKLOG_NS)
        return now_ns;
    if (now_ns - before_ns < MAX_READING_NS) {
        cpu->realtime_to_monotonic_ns = now_ns - age_ns - stamp;
        cpu->offset_taken_at = stamp;
    }
    return now_ns - age_ns;
}

/* The time that XDP read, if it can be found, and else `known_ns`. */
static __always_inline __u64 xdp_arrival(const struct __sk_buff *skb, const struct message *message,
                                         __u64 known_ns)
{
    struct frame frame = frame_of_skb(skb);

    if (likely(!skb->gso_size))
        return pick_up_handoff(handoff_identity(&frame, message), known_ns);
    drop_handoffs();
    return known_ns;
}
