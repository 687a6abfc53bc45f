/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Stands in for TC egress on a `servers` port that has no egress hook.
 *
 * Before Linux 6.6 that hook needs a clsact qdisc. A device cannot have both that and an `ingress`
 * qdisc, which a download shaper needs, so the port may go without the hook ("hookless"). A leaving
 * request only has to be saved, not changed, so the driver's tracepoint (trace/tx_track.bpf.c) can
 * do the work. It finds the packet's metadata by the cookie that tc/skb_meta.h describes.
 */
#pragma once

#include "ports.h"
#include "roles/sent.h"
#include "stats.h"
#include "tc/skb_meta.h"
#include "trace/kernel.h"
#include "trace/tx_track.h"

struct datagram_start {
    struct udphdr udp;
    struct ntp_header ntp;
};

/*
 * Saves a leaving request, as servers_egress() would. The headers are found by counting back from
 * the packet's end: TC ingress has made it linear, and lower layers add only in front of it.
 */
static __always_inline enum result save_at_driver(const struct sk_buff *skb,
                                                  const struct port *port, __u32 ifindex,
                                                  struct departure *departure)
{
    const struct skb_meta *meta = &departure->meta;
    const unsigned char *transport = skb->head + skb->tail - meta->datagram_length;
    struct datagram_start datagram = {};
    struct ipv6hdr ip = {};
    struct exchange exchange;

    bpf_probe_read_kernel(&datagram, sizeof(datagram), transport);
    bpf_probe_read_kernel(&ip, sizeof(ip), transport - meta->ip_header_length);

    __u8 mode = NTP_MODE(datagram.ntp.leap_version_mode);

    if (meta->flags & META_EXEMPT)
        return RESULT_EXEMPT;
    if (!(meta->flags & META_HAS_REQUEST) || (mode != NTP_MODE_CLIENT && mode != NTP_MODE_ACTIVE) ||
        bpf_ntohs(datagram.udp.len) != meta->datagram_length)
        return RESULT_NO_EGRESS_HOOK;
    fill_exchange(&ip, ip.version == 6, &datagram.udp, FROM_CLIENT, &exchange);

    enum result result = save_departure(&exchange, &datagram.ntp, port, ifindex, departure);

    if (port->flags & PORT_OBSERVE)
        return RESULT_OBSERVED;
    if (!(meta->request.flags & REQUEST_IMMUTABLE))
        return result;
    return meta->flags & META_AUTHENTICATED ? RESULT_AUTHENTICATED : RESULT_NO_FIELD;
}

/* Counts a timing packet that leaves by a hookless port. A request is also saved and tracked. */
static __always_inline void hookless_egress(const struct sk_buff *skb,
                                            const struct net_device *device)
{
    struct departure departure = {};
    __u64 cookie = skb->tstamp;

    if (!copy_meta(cookie % SKB_META_SLOTS, cookie, &departure.meta) ||
        !(departure.meta.flags & META_ARRIVED))
        return;

    const struct port *port = find_port(device->ifindex);
    struct port_stats *stats =
        port && port->flags & PORT_HOOKLESS ? find_stats(port->stats_key) : NULL;

    if (!stats)
        return;
    departure.meta.calibration_ns += port->egress_latency_ns;
    departure.result = save_at_driver(skb, port, device->ifindex, &departure);
    /* A port below this one will correct and count the packet. */
    if (departure.result == RESULT_NO_EGRESS_HOOK && port->flags & PORT_ALL_LOWERS_MANAGED)
        return;
    count(stats, departure.meta.protocol, departure.result, 1);
    if (!is_saved_request(&departure))
        return;

    struct skb_meta_slot *slot = slot_of_cookie(cookie);

    if (slot)
        /* so that a port below does not handle it again */
        slot->meta.flags = META_COUNTED | META_ROLE_AT_EGRESS;
    stats->events[EVENT_TRACKED]++;
    start_tracking(address_of(skb), sample_before(skb, skb->tail), 0, skb->len, port, &departure);
}
