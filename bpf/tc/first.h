/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Decides which packets may go ahead of the others in a port's queue.
 *
 * The shaper of `queue.rate` keeps the modem's queue empty, so that packets wait in the router,
 * where the wait can be measured. That shaper has a class for timing packets, which is served
 * before all other traffic ("goes first"). Each port has a budget for it, its "share".
 */
#pragma once

#include "fairness.h"
#include "tc/roles.h"

/* Timing packets may use 1/20 of the rate to go first, in bursts of 20 ms at the full rate. */
#define FIRST_SHARE 20
#define FIRST_BURST_NS (FIRST_SHARE * 20000000ULL)
/* Added to an ifindex, this names the share of the port's `queue.ingressRate`. */
#define INGRESS_SHARE (1U << 31)
/* The rate of a `queue.device` is not known, and is taken for 20 Mbit/s. */
#define ASSUMED_PS_PER_OCTET 400000
/*
 * For how long a refused sender's packets wait with other traffic. It is at least as long as a
 * packet can wait in the shaper's FIFO, so that its later packets do not overtake earlier ones.
 */
#define DEMOTION_NS (NS_PER_SECOND / 10)
#define HEAVY_DEMOTION_NS NS_PER_SECOND

/* These stand for the router's own daemon. No address_hash() equals them, since that is odd. */
#define OWN_CLIENT 2
#define OWN_SERVER 4

#define UNSYNCHRONIZED_STRATUM 16
#define MAX_NTPV3_LENGTH 120 /* with the longer MAC of MS-SNTP */

/*
 * Whether the packet is what its port number says, whichever protocols are switched on. A VPN on
 * port 123 is not, nor is an NTP control message.
 */
__noinline int is_real_message(struct __sk_buff *skb, struct pkt_info *pkt, __u16 field_type)
{
    if (!pkt || skb->gso_size)
        return false;
    if (pkt->protocol == PROTOCOL_PTP) {
        struct frame frame = frame_of_skb(skb);

        return is_ptp_message(&frame, pkt);
    }

    struct port any_protocol = {.protocols = 0xffff, .field_type = field_type};
    enum result result = classify_skb(skb, &any_protocol, pkt);
    const struct ntp_header *ntp = ntp_header_of(skb, pkt);

    if (!ntp)
        return false;

    /*
     * A MAC is recognised only by its length, which other traffic can match by chance, so such a
     * packet must pass more checks. Without a MAC the stratum is not checked, since simple clients
     * send any value.
     */
    bool has_mac = pkt->authenticated && pkt->fields_end != pkt->end;
    bool is_too_long =
        NTP_VERSION(ntp->leap_version_mode) == 3 && pkt->end - pkt->payload > MAX_NTPV3_LENGTH;

    if (has_mac && (ntp->stratum > UNSYNCHRONIZED_STRATUM || is_too_long))
        return false;
    return is_well_formed(result) || kind_of(skb, pkt, result) != NTP_OTHER;
}

/* The host that a message counts against. */
static __always_inline __u32 user_of(const struct __sk_buff *skb, const struct pkt_info *pkt,
                                     const struct port *port, const struct skb_meta *meta)
{
    const struct ntp_header *ntp = ntp_header_of(skb, pkt);

    if (!ntp || pkt->protocol == PROTOCOL_PTP)
        return address_hash(skb, pkt, SOURCE);

    bool is_response = NTP_MODE(ntp->leap_version_mode) == NTP_MODE_SERVER;

    /*
     * A response counts against its client, since many clients use the same server. On a `servers`
     * port it counts against its source instead: it is then from a server on our side, which may
     * have countless clients on the internet.
     */
    if (is_response && !(port->flags & PORT_SERVERS))
        return address_hash(skb, pkt, DESTINATION);
    /* After NAT other hosts have the router's address too, so its own daemon is counted apart. */
    if (is_local(skb))
        return is_response ? OWN_SERVER : OWN_CLIENT;
    return meta->source_hash ?: address_hash(skb, pkt, SOURCE);
}

static __always_inline __u64 *share_of(__u32 key)
{
    __u64 *booked_ns = bpf_map_lookup_elem(&first_shares, &key);

    if (likely(booked_ns))
        return booked_ns;
    bpf_map_update_elem(&first_shares, &key, &(__u64){0}, BPF_NOEXIST);
    return bpf_map_lookup_elem(&first_shares, &key);
}

/*
 * Books a message against a share. Returns false if it must wait with other traffic.
 *
 * The sender is then "demoted": its next messages wait with other traffic too, or they would
 * overtake this one. Each of them prolongs the demotion by its cost, so it ends only once the
 * sender uses less than the port's whole share. Only at that point can a few messages be reordered.
 */
__noinline int book_share(__u32 share_key, __u32 user, bool is_ptp, __u64 cost_ns)
{
    struct usage *usage = usage_of(user, share_key ^ (__u32)is_ptp << 30);
    __u64 *share = share_of(share_key);

    if (!usage || !share)
        return false;

    __u64 now_ns = bpf_ktime_get_ns();
    bool is_heavy = is_heavy_user(usage, now_ns);
    __u64 burst_ns = is_heavy ? FIRST_BURST_NS / 2 : FIRST_BURST_NS;
    __u64 demotion_ns = is_heavy ? HEAVY_DEMOTION_NS : DEMOTION_NS;

    if (now_ns < usage->demoted_until_ns) {
        owe(&usage->demoted_until_ns, now_ns, cost_ns, demotion_ns);
        return false;
    }
    if (spend(share, now_ns, cost_ns, burst_ns))
        return true;
    usage->demoted_until_ns = now_ns + demotion_ns;
    return false;
}

static __always_inline __u64 share_cost_ns(const struct __sk_buff *skb, const struct port *port,
                                           __u32 ps_per_octet)
{
    return ((__u64)skb->len + port->framing_octets) * FIRST_SHARE *
           (ps_per_octet ?: ASSUMED_PS_PER_OCTET) / 1000;
}

/* For a message that leaves by the port. */
__noinline int may_go_first(struct __sk_buff *skb, const struct pkt_info *pkt,
                            const struct port *port, const struct skb_meta *meta)
{
    return pkt && port && meta &&
           book_share(skb->ifindex, user_of(skb, pkt, port, meta), pkt->protocol == PROTOCOL_PTP,
                      share_cost_ns(skb, port, port->shaper_ps_per_octet));
}
