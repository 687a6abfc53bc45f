/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What TC ingress does for a `servers` port with no egress hook. See hookless_egress.h. */
#pragma once

#include "ports.h"
#include "roles/roles.h"
#include "tc/resize.h"

/*
 * Whether the routing table sends the packet out by a hookless port. This is only a prediction,
 * since NAT or a firewall mark may still send it another way.
 */
__noinline int is_routed_to_hookless(struct __sk_buff *skb, const struct pkt_info *pkt)
{
    struct exchange exchange;
    __u32 ifindex = 0;

    if (!pkt || skb->pkt_type != PACKET_HOST || !read_exchange(skb, pkt, FROM_CLIENT, &exchange))
        return false;

    long verdict = look_up_route(skb, &exchange, &ifindex);

    if (verdict != BPF_FIB_LKUP_RET_SUCCESS && verdict != BPF_FIB_LKUP_RET_NO_NEIGH)
        return false;

    const struct port *port = find_port(ifindex);

    return port && port->flags & PORT_HOOKLESS;
}

/* The tracepoint cannot change a packet, so a request's Correction Field comes off at ingress. */
static __always_inline bool loses_field_at_ingress(struct __sk_buff *skb,
                                                   const struct pkt_info *pkt, enum result result)
{
    return result == CORRECTABLE && kind_of(skb, pkt, result) == NTP_REQUEST &&
           is_routed_to_hookless(skb, pkt);
}

/* Notes what the tracepoint needs to know. `field` is what was taken off the packet, or zeros. */
static __always_inline void note_for_hookless(const struct pkt_info *pkt,
                                              const struct correction_field *field,
                                              struct skb_meta *meta)
{
    if (field->header.length) {
        meta->request = (struct request){
            .correction = bpf_be64_to_cpu(field->transit.delay_correction),
            .path_id = bpf_ntohs(field->transit.path_id),
            .flags = REQUEST_HAD_FIELD,
        };
        meta->flags |= META_HAS_REQUEST;
    }
    if (pkt->authenticated)
        meta->flags |= META_AUTHENTICATED;
    meta->protocol = pkt->protocol;
    meta->ip_header_length = pkt->transport - pkt->network;
    meta->datagram_length = pkt->ip_end - pkt->transport;
}

/* Readies an arriving message for a `servers` port that has no egress hook. */
__noinline int prepare_for_hookless(struct __sk_buff *skb, struct pkt_info *pkt, enum result result,
                                    struct skb_meta *meta, bool may_change)
{
    struct correction_field field = {};

    if (!pkt || !meta)
        return 0;
    if (!may_change || !loses_field_at_ingress(skb, pkt, result) || !remove_field(skb, pkt, &field))
        field.header.length = 0;
    note_for_hookless(pkt, &field, meta);
    return 0;
}
