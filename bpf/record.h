/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The bookkeeping for a packet that leaves by TC egress. */
#pragma once

#include "cpu.h"
#include "departure.h"
#include "skb.h"
#include "stats.h"
#include "watch.h"

/* Watching costs as much as correcting, so beyond 1,024 packets in 17 ms a CPU takes a sample. */
#define WATCH_PERIOD_SHIFT 24
#define WATCHES_PER_PERIOD 1024

/* After a pause this long, code and data may have left the CPU's caches. */
#define COLD_AFTER_NS 100000
#define USUAL_UNCOUNTED_NS 1000

static __always_inline bool is_cold(const struct cpu *cpu, const struct ticket *ticket)
{
    __s64 pause_ns = ticket->arrival_ns - cpu->last_arrival_ns;

    return pause_ns > COLD_AFTER_NS || pause_ns < -COLD_AFTER_NS;
}

static __always_inline bool may_watch(struct cpu *cpu, __u64 now_ns)
{
    if (cpu->watch_period != now_ns >> WATCH_PERIOD_SHIFT) {
        cpu->watch_period = now_ns >> WATCH_PERIOD_SHIFT;
        cpu->watched_in_period = 0;
    }
    return cpu->watched_in_period++ < WATCHES_PER_PERIOD;
}

static __always_inline void watch_departure(const struct __sk_buff *skb, const struct port *port,
                                            const struct departure *departure, __u32 packets)
{
    struct frame frame = frame_of_skb(skb);
    const __u64 *last_octets = frame_at(&frame, frame.length - 8, sizeof(*last_octets));
    __u64 address = address_of(skb);
    struct watch *watch = watch_slot(address);
    bool *in_use = watch_in_use(address);

    if (!watch || !in_use || !last_octets)
        return;
    watch->last_octets = *last_octets;
    watch->stamped_ns = departure->ticket.arrival_ns + departure->residence_ns;
    watch->stats_key = port->stats_key;
    watch->namespace = 0;
    watch->length = frame.length;
    watch->remembered = departure->remembered;
    watch->residence_ns = departure->residence_ns;
    watch->max_correction = port->max_correction;
    watch->skb_address = address;
    barrier();
    *in_use = packets;
}

/* Records a correction, or with 0 `packets` only goes through the motions. */
static __always_inline void record_correction(const struct __sk_buff *skb, const struct port *port,
                                              const struct departure *departure,
                                              struct port_stats *stats, struct cpu *cpu,
                                              __u32 packets)
{
    __u64 now_ns = departure->ticket.arrival_ns + departure->residence_ns;

    cpu->last_arrival_ns = departure->ticket.arrival_ns;
    if (port->flags & PORT_WATCHED && (departure->remembered || may_watch(cpu, now_ns)))
        watch_departure(skb, port, departure, packets);
    /* A remembered request's stay is complete, and is observed, only at the driver. */
    if (!departure->remembered)
        observe(&stats->residence, departure->residence_ns, packets);
}

/*
 * What runs after the clock is read goes uncounted, and real NTP is so sparse that it would all run
 * cold. This touches the same helpers and memory beforehand, and changes nothing.
 */
__noinline int rehearse(struct __sk_buff *skb, const struct message *message,
                        const struct port *port, struct departure *departure)
{
    struct port_stats *stats = port ? find_stats(port) : NULL;
    struct cpu *cpu = this_cpu();
    __u64 octets;

    if (!message || !departure || !stats || !cpu ||
        bpf_skb_load_bytes(skb, message->payload, &octets, sizeof(octets)))
        return 0;
    rewrite(skb, message, message->payload, &octets, sizeof(octets), NO_CHANGE);
    time_departure(departure);
    record_correction(skb, port, departure, stats, cpu, 0);
    observe(&stats->uncounted, USUAL_UNCOUNTED_NS, 0);
    count(stats, message->protocol, RESULT_CORRECTED, 0);
    return 0;
}
