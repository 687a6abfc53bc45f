// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The data path's entry points. A timing packet (NTP or PTP) meets them from top to bottom:
 *
 *   wire
 *    |
 *   XDP         ntptc_xdp_in    xdp/ingress.h   only in the XDP modes: reads the clock
 *    |   \
 *    |  devmap  ntptc_xdp_out   xdp/egress.h    mode xdp-forward: corrects, and on to the wire
 *    |
 *   TC ingress  ntptc_in        tc/ingress.h    attaches the arrival time to the skb
 *    |          ntptc_relay     tc/ingress_queue.h   other traffic, with `queue.ingressRate`
 *    |          ntptc_bypass    tc/bypass.h     only before an operator's download shaper
 *    |
 *   routing or bridging, and netfilter up to its egress hook
 *    |
 *   TC egress   ntptc_out       tc/egress.h     corrects by the time since arrival, and counts
 *    |  | ^
 *    |  +-+     ntptc_relay     tc/queue.h      before that, with a `queue`: through the shaper
 *    |  +-+     ntptc_hold      tc/hold.h       and for a response that must not change: a delay
 *    |                          tc/two_step.h   likewise for a Follow_Up whose Sync has not left
 *    |
 *   the operator's TC egress programs and filters, and the port's own qdisc
 *    |
 *   driver      ntptc_tx_track  trace/tx_track.bpf.c   measures the wait since TC egress
 *    |
 *   wire
 *
 * So ntptc_out can meet a packet three times, and once more if the operator redirects it to an IFB.
 * tc/pass.h tells those passes apart, and tc/borrowed.h lists what is put on an skb meanwhile.
 * packet/ parses and does the arithmetic, roles/ acts for hosts that do not know the Correction
 * Field, compat/ is for kernels before 6.6, and maps.h lists all state.
 *
 * For other traffic no clock is read. ntptc_in and ntptc_out return after the prefilter and
 * one word of a map. The exception is a port with a `queue`, which all of its traffic goes
 * through.
 *
 * No program drops a packet that is on its way through a port. A TC program that does not send a
 * packet on a detour or past a download shaper returns TC_ACT_UNSPEC, so that later ones still run.
 * The _l3 programs are for devices with no Ethernet header, such as tun, WireGuard and PPP.
 */
#include <linux/pkt_cls.h>

#include "packet/prefilter.h"
#include "tc/bypass.h"
#include "tc/egress.h"
#include "tc/hold.h"
#include "tc/ingress_queue.h"
#include "tc/queue.h"
#include "tc/two_step.h"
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
    return tc_ingress(skb, LINK_ETHERNET, prefilter_ethernet(frame_of_skb(skb)));
}

SEC("tc") int ntptc_in_l3(struct __sk_buff *skb)
{
    return tc_ingress(skb, LINK_NONE, prefilter_l3(frame_of_skb(skb), skb->protocol));
}

SEC("tc") int ntptc_bypass(struct __sk_buff *skb)
{
    return take_bypass_mark(skb) ? TC_ACT_OK : TC_ACT_UNSPEC;
}

SEC("tc") int ntptc_out(struct __sk_buff *skb)
{
    return tc_egress(skb, LINK_ETHERNET, prefilter_ethernet(frame_of_skb(skb)));
}

SEC("tc") int ntptc_out_l3(struct __sk_buff *skb)
{
    return tc_egress(skb, LINK_NONE, prefilter_l3(frame_of_skb(skb), skb->protocol));
}

SEC("tc") int ntptc_relay(struct __sk_buff *skb)
{
    return tc_relay(skb);
}

SEC("tc") int ntptc_hold(struct __sk_buff *skb)
{
    struct pkt_info pkt = {};

    return parse_follow_up(skb, &pkt) ? follow_up_lap(skb, &pkt) : tc_hold(skb);
}
