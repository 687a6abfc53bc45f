/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The devmap program: corrects a frame that XDP has forwarded, just before the driver sends it. */
#pragma once

#include "packet/correction.h"
#include "ports.h"
#include "stats.h"
#include "xdp/xdp_meta.h"

#define DEVMAP_BATCH 16 /* the kernel's DEV_MAP_BULK_SIZE */

/*
 * The kernel runs this program over a batch of frames and then gives them to the driver at once, so
 * one reading of the clock serves them all. Any redirect in between starts a new batch.
 */
static __always_inline __u64 batch_time(__u32 ifindex)
{
    struct cpu_state *cpu = only_entry(&cpu_states);

    if (!cpu)
        return bpf_ktime_get_ns();
    if (!cpu->batch_left || cpu->batch_ifindex != ifindex) {
        cpu->batch_left = DEVMAP_BATCH;
        cpu->batch_ifindex = ifindex;
        cpu->batch_ns = bpf_ktime_get_ns();
    }
    cpu->batch_left--;
    return cpu->batch_ns;
}

static __always_inline enum result correct_frame(const struct frame *frame,
                                                 const struct xdp_meta *meta,
                                                 const struct port *port, struct port_stats *stats)
{
    struct udphdr *udp = frame_at(frame, meta->transport, sizeof(*udp));
    struct transit_part *transit = frame_at(frame, meta->correction, sizeof(*transit));

    if (!udp || !transit)
        return RESULT_MALFORMED;

    struct patch patch;
    struct residence residence = {
        .port_ids = port_ids(meta->protocol, meta->ingress_id, port),
        .ns = usable_residence(meta->protocol, batch_time(meta->egress_ifindex) - meta->arrival_ns +
                                                   port->egress_latency_ns),
    };

    if (!correct(transit, meta->covered, port, &residence, &patch))
        return RESULT_OVER_LIMIT;
    *transit = patch.transit;
    if (patch.sum_change && udp->check)
        udp->check = nonzero(cancel(udp->check, patch.sum_change));
    observe(&stats->residence, residence.ns);
    return RESULT_CORRECTED;
}

static __always_inline void xdp_egress(struct xdp_md *ctx)
{
    struct frame frame = frame_of_xdp(ctx);
    const struct xdp_meta *on_frame = frame_at(&frame, 0, sizeof(*on_frame));

    if (!on_frame)
        return;

    struct xdp_meta meta = *on_frame;

    bpf_xdp_adjust_head(ctx, sizeof(meta));
    frame = frame_of_xdp(ctx);

    const struct port *port = find_port(meta.egress_ifindex);
    struct port_stats *stats = port ? find_stats(port->stats_key) : NULL;

    if (stats)
        count(stats, meta.protocol, correct_frame(&frame, &meta, port, stats), 1);
}
