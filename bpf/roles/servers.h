/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The role `servers` acts for a "stock" server, one that does not know the Correction Field. It
 * does what section 4 of draft-mlichvar-ntp-correction-field asks of a server: it keeps the
 * request's correction while the server answers, and hands it to the response.
 */
#pragma once

#include "roles/destination.h"
#include "roles/excess.h"
#include "roles/sent.h"

/* As a request leaves, saves its correction. `field` is what was taken off it, or zeros. */
__noinline int servers_egress(struct __sk_buff *skb, const struct pkt_info *pkt,
                              const struct port *port, struct departure *departure,
                              const struct correction_field *field)
{
    if (!pkt || !port || !departure || !field)
        return RESULT_MALFORMED;

    struct exchange exchange;
    const struct ntp_header *ntp = read_exchange(skb, pkt, FROM_CLIENT, &exchange);
    struct skb_meta *meta = &departure->meta;

    if (!ntp)
        return RESULT_MALFORMED;
    if (!(meta->flags & META_ARRIVED))
        return RESULT_NOT_FORWARDED;

    meta->request.correction = bpf_be64_to_cpu(field->transit.delay_correction);
    meta->request.path_id = bpf_ntohs(field->transit.path_id);
    if (field->header.length)
        meta->request.flags |= REQUEST_HAD_FIELD;
    return save_departure(&exchange, ntp, port, meta->egress_ifindex ?: skb->ifindex, departure);
}

/*
 * Saves a request that the router itself sent, so that its response can bypass a download shaper
 * and its round trip can be measured.
 */
__noinline int save_local_request(struct __sk_buff *skb, const struct pkt_info *pkt,
                                  struct departure *departure)
{
    struct exchange exchange;
    const struct ntp_header *ntp = pkt ? read_exchange(skb, pkt, FROM_CLIENT, &exchange) : NULL;

    if (!ntp || !departure)
        return 0;
    read_residence(departure);

    struct request request = {.arrival_ns = departure->egress_ns, .flags = REQUEST_LOCAL};
    struct sending sending = {
        .ns = departure->egress_ns,
        .ifindex = departure->meta.egress_ifindex ?: skb->ifindex,
    };

    save_sent(&exchange, ntp, &request, sending, departure);
    return 0;
}

/* Moves the request that a response answers into `meta->request`. Returns false if unknown. */
__noinline int pair_response(struct __sk_buff *skb, const struct pkt_info *pkt,
                             struct skb_meta *meta)
{
    struct exchange exchange;
    struct sending sending;

    if (!pkt || !meta || !read_exchange(skb, pkt, FROM_SERVER, &exchange) ||
        !take_request(&server_requests, &exchange, meta->arrival_ns, &meta->request, &sending))
        return false;
    look_beyond(skb, pkt, &exchange, &sending, meta);
    return true;
}

/* As a response arrives, puts its request into its metadata. */
static __always_inline void servers_ingress(struct __sk_buff *skb, const struct pkt_info *pkt,
                                            __u32 port_flags, struct skb_meta *meta)
{
    if (likely(pair_response(skb, pkt, meta))) {
        meta->flags |= META_PAIRED;
        if (meta->request.flags & (REQUEST_IMMUTABLE | REQUEST_LOCAL))
            meta->flags |= META_BYPASS;
        if (!(meta->request.flags & REQUEST_LOCAL))
            meta->flags |= META_HAS_REQUEST;
    } else if (!is_for_router(skb, pkt)) {
        meta->request.flags = REQUEST_NOT_YET_FOUND;
        meta->flags |= META_HAS_REQUEST;
    } else if (port_flags & PORT_BESIDE_HOOKLESS) {
        /*
         * A hookless port cannot save the router's own requests, so assume that this answers one.
         */
        meta->flags |= META_BYPASS;
    }
}

/*
 * Looks again, as a response leaves, for a request that was not found as it arrived. Returns
 * whether it is known now.
 *
 * A TC program that does NAT on the `servers` port can run after both of ours. The request was then
 * saved before it was translated, and the response seen before it was translated back. By now it
 * has been, so it matches the request exactly. A looser match at ingress could take the request of
 * another client, since many send the same timestamp, and NAT can change everything else.
 */
static __always_inline bool pair_at_egress(struct __sk_buff *skb, const struct pkt_info *pkt,
                                           struct skb_meta *meta)
{
    meta->request.flags = 0;
    if (pair_response(skb, pkt, meta))
        return true;
    meta->flags &= ~META_HAS_REQUEST;
    return false;
}
