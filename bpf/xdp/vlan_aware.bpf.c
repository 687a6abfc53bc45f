// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Takes the place of ntptc_xdp_in on a port in mode xdp-forward whose driver can tell of a VLAN tag
 * that offload has taken out of the frame. Forwarding such a frame would let it leave its VLAN.
 *
 * This is an object of its own because bpf_xdp_metadata_rx_vlan_tag() exists only from Linux 6.8
 * on, and only for a program that is bound to one device.
 */
#include "packet/prefilter.h"
#include "xdp/ingress.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#define ENODATA 61

extern int bpf_xdp_metadata_rx_vlan_tag(const struct xdp_md *ctx, __be16 *protocol,
                                        __u16 *tci) __ksym;

SEC("xdp.frags") int ntptc_xdp_in(struct xdp_md *ctx)
{
    __be16 protocol = 0;
    __u16 tci = 0;

    if (!prefilter_ethernet(frame_of_xdp(ctx)))
        return XDP_PASS;

    bool is_untagged = bpf_xdp_metadata_rx_vlan_tag(ctx, &protocol, &tci) == -ENODATA;

    return xdp_ingress(ctx, is_untagged ? PORT_XDP_CHECKS_VLAN | PORT_XDP_FORWARDS : 0);
}
