/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A timing packet's way through XDP: on to TC with its arrival time, or straight out of a port. */
#pragma once

#include "correct.h"
#include "cpu.h"
#include "handoff.h"
#include "ports.h"
#include "route.h"
#include "stats.h"
#include "usual.h"

/* The ports that can transmit XDP frames. Every entry runs ntptc_xdp_out. */
struct {
    __uint(type, BPF_MAP_TYPE_DEVMAP_HASH);
    __uint(max_entries, MAX_PORTS);
    __type(key, __u32); /* ifindex */
    __type(value, struct bpf_devmap_val);
} transmitters SEC(".maps");

#define DEVMAP_BATCH 16 /* the kernel's DEV_MAP_BULK_SIZE */

/* Stands in front of a redirected frame until the egress program takes it off again. */
struct waybill {
    __u64 arrival_ns; /* CLOCK_MONOTONIC, less calibration */
    __u32 egress_ifindex;
    __u16 ingress_id;
    __u8 protocol;
    __u8 covered;
    __u32 transport;
    __u32 correction;
};

/* Global, so that the walk is verified once and not for every shape of header before it. */
__noinline int classify_xdp(struct xdp_md *ctx, const struct port *port, struct message *message)
{
    struct frame frame = frame_of_xdp(ctx);

    return port && message ? classify(&frame, port, message) : RESULT_MALFORMED;
}

static __always_inline bool forward(struct xdp_md *ctx, const struct message *message,
                                    const struct port *port, __u64 now_ns)
{
    struct frame frame = frame_of_xdp(ctx);
    struct plain_headers *headers = frame_at(&frame, 0, sizeof(*headers));
    struct bpf_fib_lookup route = {};

    /* The kernel checks the frame against the MTU while the waybill is still on it. */
    if (!headers || !find_route(ctx, &frame, message, port, sizeof(struct waybill), &route))
        return false;
    if (bpf_redirect_map(&transmitters, route.ifindex, XDP_PASS) != XDP_REDIRECT)
        return false;
    if (port->flags & PORT_PARTIAL_CHECKSUMS && message->protocol != PROTOCOL_UDPLITE &&
        !finish_checksum(&frame, message, sum_addresses(headers, message->ipv6)))
        return false;
    if (bpf_xdp_adjust_head(ctx, -(int)sizeof(struct waybill)))
        return false;

    struct cpu *cpu = this_cpu();

    if (cpu)
        cpu->batch_left = 0;
    frame = frame_of_xdp(ctx);
    struct waybill *waybill = frame_at(&frame, 0, sizeof(*waybill) + sizeof(*headers));

    /* The frame has only grown, so this check is for the verifier. */
    if (waybill) {
        *waybill = (struct waybill){
            .arrival_ns = now_ns - port->ingress_latency_ns,
            .egress_ifindex = route.ifindex,
            .ingress_id = port->id,
            .protocol = message->protocol,
            .covered = message->covered,
            .transport = message->transport,
            .correction = message->correction,
        };
        take_route((void *)(waybill + 1), message->ipv6, &route);
    }
    return true;
}

static __always_inline bool forward_usual(struct xdp_md *ctx, const __u64 transport)
{
    const struct port *port = find_port(ctx->ingress_ifindex);
    const struct message message = usual_message(transport);
    struct frame frame = frame_of_xdp(ctx);

    return port && port->flags & PORT_XDP_FORWARDS && is_usual(&frame, port, transport) &&
           forward(ctx, &message, port, bpf_ktime_get_ns());
}

__noinline int forward_usual_ipv4(struct xdp_md *ctx)
{
    return forward_usual(ctx, USUAL_IPV4_TRANSPORT);
}

__noinline int forward_usual_ipv6(struct xdp_md *ctx)
{
    return forward_usual(ctx, USUAL_IPV6_TRANSPORT);
}

__noinline int arrive_in_xdp(struct xdp_md *ctx)
{
    struct frame frame = frame_of_xdp(ctx);
    __u32 ifindex = ctx->ingress_ifindex;
    struct message message = {};

    if (parse_ethernet(&frame, &message) != PARSED_TIMING || is_ignored(ifindex, &message))
        return XDP_PASS;

    __u64 now_ns = bpf_ktime_get_ns();
    /* On a bond this is the member, which need not be a port. The bond's TC hook takes over. */
    const struct port *port = find_port(ifindex);

    if (port && port->flags & PORT_XDP_FORWARDS &&
        classify_xdp(ctx, port, &message) == CORRECTABLE && forward(ctx, &message, port, now_ns))
        return XDP_REDIRECT;
    /* While a port changes mode nobody picks times up, and a later twin would get a stale one. */
    if (port && !(port->flags & PORT_XDP))
        return XDP_PASS;
    frame = frame_of_xdp(ctx);
    hand_off(handoff_identity(&frame, &message), now_ns);
    return XDP_PASS;
}

/*
 * The kernel runs the egress program over a batch of frames and then gives them to the driver at
 * once, so one reading serves them all. Any redirect in between starts a new batch.
 */
static __always_inline __u64 time_batch(__u32 ifindex)
{
    struct cpu *cpu = this_cpu();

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

static __always_inline enum result stamp_frame(const struct frame *frame,
                                               const struct waybill *waybill,
                                               const struct port *port, struct port_stats *stats)
{
    struct udphdr *udp = frame_at(frame, waybill->transport, sizeof(*udp));
    struct transit_part *transit = frame_at(frame, waybill->correction, sizeof(*transit));

    if (!udp || !transit)
        return RESULT_MALFORMED;

    struct patch patch;
    struct passage passage = {
        .port_ids = port_ids(waybill->protocol, waybill->ingress_id, port),
        .residence_ns =
            time_batch(waybill->egress_ifindex) - waybill->arrival_ns + port->egress_latency_ns,
    };

    if (!correct(transit, waybill->covered, port, &passage, &patch))
        return RESULT_OVER_LIMIT;
    *transit = patch.transit;
    if (patch.sum_change && udp->check)
        udp->check = nonzero(cancel(udp->check, patch.sum_change));
    observe(&stats->residence, passage.residence_ns, 1);
    return RESULT_CORRECTED;
}

/* Runs as the batch of redirected frames is handed to the driver. */
static __always_inline void depart_in_xdp(struct xdp_md *ctx)
{
    struct frame frame = frame_of_xdp(ctx);
    const struct waybill *on_frame = frame_at(&frame, 0, sizeof(*on_frame));

    if (!on_frame)
        return;

    struct waybill waybill = *on_frame;

    bpf_xdp_adjust_head(ctx, sizeof(waybill));
    frame = frame_of_xdp(ctx);

    const struct port *port = find_port(waybill.egress_ifindex);
    struct port_stats *stats = port ? find_stats(port) : NULL;

    if (stats)
        count(stats, waybill.protocol, stamp_frame(&frame, &waybill, port, stats), 1);
}
