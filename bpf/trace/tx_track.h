/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Follows a corrected or held packet, or a saved request, from TC egress to the driver, where
 * tx_track.bpf.c sees it again.
 *
 * The skb must leave with no mark of ours on it, so it is recognised by its address. If a bridge
 * below floods the frame, only the last copy has that address. A packet that the qdisc drops leaves
 * its record behind, until the address is used again or the record is evicted.
 */
#pragma once

#include "maps.h"
#include "packet/frame.h"
#include "roles/departure.h"

/* Packets that are tracked only for a histogram are sampled: at most 1,024 a CPU in 17 ms. */
#define SAMPLE_PERIOD_SHIFT 24
#define SAMPLES_PER_PERIOD 1024

static __always_inline struct tx_set *tx_set_of(__u64 skb_address)
{
    __u32 index = hash_64(skb_address) >> (64 - TX_SET_BITS);

    return bpf_map_lookup_elem(&tx_sets, &index);
}

static __always_inline bool may_sample(__u64 now_ns)
{
    struct cpu_state *cpu = only_entry(&cpu_states);

    if (!cpu)
        return false;
    if (cpu->tx_period != now_ns >> SAMPLE_PERIOD_SHIFT) {
        cpu->tx_period = now_ns >> SAMPLE_PERIOD_SHIFT;
        cpu->tx_tracked_in_period = 0;
    }
    return cpu->tx_tracked_in_period++ < SAMPLES_PER_PERIOD;
}

/* Returns false if there was no room. */
static __always_inline bool start_tracking(__u64 skb_address, __u64 sample, __u32 after_sample,
                                           __u32 length, const struct port *port,
                                           const struct departure *departure)
{
    struct tx_set *set = tx_set_of(skb_address);
    __u64 way = set ? (__u64)claim_way(&set->ways, skb_address, departure->egress_ns) : NO_WAY;

    barrier_var(way);
    if (way >= WAYS)
        return false;
    set->records[way] = (struct tx_record){
        .sample = sample,
        .after_sample = after_sample,
        .length = length,
        .is_over_pppoe = port->flags & PORT_OVER_PPPOE,
        .egress_ns = departure->egress_ns,
        .stats_key = port->stats_key,
        .request_tags = {departure->request_tags[0], departure->request_tags[1]},
        .residence_ns = residence_of(departure),
        .max_correction = port->max_correction,
        .is_corrected = has_residence(departure),
        .is_ptp_event = departure->result == RESULT_TWO_STEP,
    };
    unlock_way(&set->ways, way, skb_address);
    return true;
}

/* Returns whether the packet is followed. */
__noinline int track_to_driver(struct __sk_buff *skb, const struct pkt_info *pkt,
                               const struct port *port, const struct departure *departure,
                               struct port_stats *stats)
{
    if (!pkt || !port || !departure || !stats ||
        !(is_saved_request(departure) || may_sample(departure->egress_ns)))
        return false;

    struct frame frame = frame_of_skb(skb);
    __u64 start = pkt->protocol == PROTOCOL_PTP ? pkt->payload : frame.length - SAMPLE_SPAN;
    const __u64 *words = frame_at(&frame, start, SAMPLE_SPAN);

    stats->events[EVENT_TRACKED]++;
    return words &&
           start_tracking(address_of(skb), words[0] + words[SAMPLE_SPAN / 8 - 1],
                          frame.length - start - SAMPLE_SPAN, frame.length, port, departure);
}
