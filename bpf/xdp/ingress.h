/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* XDP: reads a timing packet's arrival time, and then forwards it or passes it on to TC. */
#pragma once

#include "exempt.h"
#include "ports.h"
#include "xdp/arrivals.h"
#include "xdp/route.h"
#include "xdp/xdp_meta.h"

/* Global, so that the walk over the fields is verified once and not for every shape of header. */
__noinline int classify_xdp(struct xdp_md *ctx, const struct port *port, struct pkt_info *pkt)
{
    struct frame frame = frame_of_xdp(ctx);

    return port && pkt ? classify(&frame, port, pkt) : RESULT_MALFORMED;
}

/* Such a packet is left to the stack, where TC egress counts it. */
__noinline int is_exempt_xdp(struct xdp_md *ctx, const struct pkt_info *pkt)
{
    struct frame frame = frame_of_xdp(ctx);

    return pkt && has_exempt_end(&frame, pkt);
}

/* Routes the packet and prepares its redirect. Returns false to leave it to the stack. */
static __always_inline bool forward(struct xdp_md *ctx, const struct pkt_info *pkt,
                                    const struct port *port, __u64 now_ns)
{
    struct frame frame = frame_of_xdp(ctx);
    struct plain_headers *headers = frame_at(&frame, 0, sizeof(*headers));
    struct bpf_fib_lookup route = {};

    /* The kernel checks the frame against the MTU while the metadata is still on it. */
    if (!headers || !find_route(ctx, &frame, pkt, port, sizeof(struct xdp_meta), &route))
        return false;
    if (bpf_redirect_map(&xdp_ports, route.ifindex, XDP_PASS) != XDP_REDIRECT)
        return false;
    if (port->flags & PORT_PARTIAL_CHECKSUMS && pkt->protocol != PROTOCOL_UDPLITE &&
        !finish_checksum(&frame, pkt, sum_addresses(headers, pkt->ipv6)))
        return false;
    if (bpf_xdp_adjust_head(ctx, -(int)sizeof(struct xdp_meta)))
        return false;

    struct cpu_state *cpu = only_entry(&cpu_states);

    if (cpu)
        cpu->batch_left = 0; /* see batch_time() */
    frame = frame_of_xdp(ctx);

    struct xdp_meta *meta = frame_at(&frame, 0, sizeof(*meta) + sizeof(*headers));

    /* The frame has only grown, so this check is for the verifier. */
    if (meta) {
        *meta = (struct xdp_meta){
            .arrival_ns = now_ns - port->ingress_latency_ns,
            .egress_ifindex = route.ifindex,
            .ingress_id = port->id,
            .protocol = pkt->protocol,
            .covered = pkt->covered,
            .transport = pkt->transport,
            .correction = pkt->correction,
        };
        take_route((void *)(meta + 1), pkt->ipv6, &route);
    }
    return true;
}

/* The packet is forwarded only if its port has one of the flags in `forward_if`. */
__noinline int xdp_ingress(struct xdp_md *ctx, __u32 forward_if)
{
    struct frame frame = frame_of_xdp(ctx);
    struct pkt_info pkt = {};

    if (parse_ethernet(&frame, &pkt) != PARSED_TIMING)
        return XDP_PASS;

    /*
     * On a bond, ingress_ifindex is the member's, and that need not be a port. The time is still
     * saved, for the bond's TC ingress.
     */
    const struct port *port = find_port(ctx->ingress_ifindex);

    if (is_ignored(port, &pkt))
        return XDP_PASS;

    __u64 now_ns = bpf_ktime_get_ns();

    if (port && port->flags & forward_if && classify_xdp(ctx, port, &pkt) == CORRECTABLE &&
        !pkt.is_two_step && !(port->flags & PORT_EXEMPTS && is_exempt_xdp(ctx, &pkt)) &&
        forward(ctx, &pkt, port, now_ns))
        return XDP_REDIRECT;
    /* In mode tc, as while this program is being detached, TC ingress would never take the time. */
    if (port && !(port->flags & PORT_XDP))
        return XDP_PASS;
    frame = frame_of_xdp(ctx);
    push_xdp_arrival(xdp_identity(&frame, &pkt), now_ns);
    return XDP_PASS;
}
