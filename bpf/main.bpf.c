// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The data path's entry points. A timing packet (NTP or PTP) meets them from top to bottom:
 *
 *   wire
 *    |
 *   XDP          ntptc_xdp_in    xdp/ingress.h   only in the XDP modes: reads the clock
 *    |    \
 *    |   devmap  ntptc_xdp_out   xdp/egress.h    mode xdp-forward: corrects, and on to the wire
 *    |
 *   TC ingress   ntptc_in        tc/ingress.h    attaches the arrival time to the skb
 *    |
 *   TC ingress   ntptc_bypass    tc/bypass.h     only before an operator's download shaper
 *    |
 *   routing or bridging, netfilter
 *    |
 *   TC egress    ntptc_relay or  tc/queue.h      only with a `queue`: through the IFB's qdisc
 *    |           ntptc_queue
 *    |
 *   TC egress    ntptc_out       tc/egress.h     corrects by the time since arrival, and counts
 *    |   ^
 *    |   +-----> ntptc_hold      tc/hold.h       delays a response that must stay unchanged
 *    |
 *   the port's own qdisc
 *    |
 *   driver       a tracepoint    trace/tx_track.bpf.c   measures the wait since TC egress
 *    |
 *   wire
 *
 * All other traffic leaves each hook at the prefilter, with no clock read and no map look-up.
 * packet/ parses and does the arithmetic, roles/ acts for hosts that do not know the Correction
 * Field, and maps.h lists all state.
 *
 * No program drops a packet. Except for a bypass, a queue or a hold, the TC ones return
 * TC_ACT_UNSPEC, so that later filters still run. The _l3 programs are for devices with no Ethernet
 * header, such as tun, WireGuard and PPP.
 */
#include <linux/pkt_cls.h>

#include "packet/prefilter.h"
#include "tc/bypass.h"
#include "tc/egress.h"
#include "tc/hold.h"
#include "tc/ingress.h"
#include "tc/queue.h"
#include "xdp/egress.h"
#include "xdp/ingress.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* The daemon reads these types from BTF, which has only the types that some variable uses. */
const volatile struct shared_enums shared_enums = {};
const volatile struct port port_layout = {};

SEC("xdp.frags") int ntptc_xdp_in(struct xdp_md *ctx)
{
    return prefilter_ethernet(frame_of_xdp(ctx)) ? xdp_ingress(ctx, PORT_XDP_FORWARDS) : XDP_PASS;
}

SEC("xdp.frags/devmap") int ntptc_xdp_out(struct xdp_md *ctx)
{
    xdp_egress(ctx);
    return XDP_PASS;
}

SEC("tc") int ntptc_in(struct __sk_buff *skb)
{
    return prefilter_ethernet(frame_of_skb(skb)) ? tc_ingress(skb, LINK_ETHERNET) : TC_ACT_UNSPEC;
}

SEC("tc") int ntptc_in_l3(struct __sk_buff *skb)
{
    return prefilter_l3(frame_of_skb(skb), skb->protocol) ? tc_ingress(skb, LINK_NONE)
                                                          : TC_ACT_UNSPEC;
}

SEC("tc") int ntptc_bypass(struct __sk_buff *skb)
{
    return take_bypass_mark(skb) ? TC_ACT_OK : TC_ACT_UNSPEC;
}

SEC("tc") int ntptc_queue(struct __sk_buff *skb)
{
    return tc_queue(skb, LINK_ETHERNET);
}

SEC("tc") int ntptc_queue_l3(struct __sk_buff *skb)
{
    return tc_queue(skb, LINK_NONE);
}

SEC("tc") int ntptc_relay(struct __sk_buff *skb)
{
    return tc_relay(skb, LINK_ETHERNET);
}

SEC("tc") int ntptc_relay_l3(struct __sk_buff *skb)
{
    return tc_relay(skb, LINK_NONE);
}

SEC("tc") int ntptc_out(struct __sk_buff *skb)
{
    return prefilter_ethernet(frame_of_skb(skb)) ? tc_egress(skb, LINK_ETHERNET) : TC_ACT_UNSPEC;
}

SEC("tc") int ntptc_out_l3(struct __sk_buff *skb)
{
    return prefilter_l3(frame_of_skb(skb), skb->protocol) ? tc_egress(skb, LINK_NONE)
                                                          : TC_ACT_UNSPEC;
}

SEC("tc") int ntptc_hold(struct __sk_buff *skb)
{
    return tc_hold(skb);
}
