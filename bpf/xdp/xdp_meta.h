/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What XDP ingress tells the devmap program about a frame that it has redirected. */
#pragma once

#include <linux/types.h>

/* It stands in front of the Ethernet header, since many drivers lack XDP's own metadata area. */
struct xdp_meta {
    __u64 arrival_ns; /* CLOCK_MONOTONIC, less the port's ingress latency */
    __u32 egress_ifindex;
    __u16 ingress_id;

    /* As in struct pkt_info */
    __u8 protocol;
    __u8 covered;
    __u32 transport;
    __u32 correction;
};
