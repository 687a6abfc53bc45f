/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The role `servers`: does for a stock server what the draft's section 4 asks of a server. It keeps
 * the request's correction while the server answers, and hands it to the response.
 */
#pragma once

#include "packet/correction.h"
#include "roles/requests.h"
#include "tc/departure.h"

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

    /* What a `clients` port has noted in it is saved too, which spares that port a table. */
    struct request *request = &meta->request;

    request->arrival_ns = meta->arrival_ns;
    request->calibration_ns = meta->calibration_ns;
    request->path_id = bpf_ntohs(field->transit.path_id) + meta->ingress_id + port->id;
    if (field->header.length)
        request->flags |= REQUEST_HAD_FIELD;
    request->correction =
        add_residence(bpf_be64_to_cpu(field->transit.delay_correction), read_residence(departure));
    if (!within_limit(port, request->correction))
        request->flags |= REQUEST_OVER_LIMIT;
    departure->request_tags[0] = save_request(&server_requests, &exchange, request);
    departure->request_tags[1] =
        save_interleaved(&server_requests, &exchange, request, interleaved_origin_of(ntp));
    if (!is_saved_request(departure))
        return RESULT_NO_STATE;
    return request->flags & REQUEST_OVER_LIMIT ? RESULT_OVER_LIMIT : RESULT_CORRECTED;
}

/* Saves a request of the router itself, only so that its response is known as one. */
__noinline int save_local_request(struct __sk_buff *skb, const struct pkt_info *pkt)
{
    struct exchange exchange;
    const struct ntp_header *ntp = pkt ? read_exchange(skb, pkt, FROM_CLIENT, &exchange) : NULL;

    if (!ntp)
        return 0;

    struct request request = {.arrival_ns = bpf_ktime_get_ns(), .flags = REQUEST_LOCAL};

    save_request(&server_requests, &exchange, &request);
    save_interleaved(&server_requests, &exchange, &request, interleaved_origin_of(ntp));
    return 0;
}

/* As a response arrives, puts its request into its metadata. */
__noinline int servers_ingress(struct __sk_buff *skb, const struct pkt_info *pkt,
                               struct skb_meta *meta)
{
    if (!pkt || !meta ||
        !take_request(&server_requests, skb, pkt, meta->arrival_ns, &meta->request))
        return 0;
    if (meta->request.flags & (REQUEST_SEALED | REQUEST_LOCAL))
        meta->flags |= META_BYPASS;
    if (!(meta->request.flags & REQUEST_LOCAL))
        meta->flags |= META_HAS_REQUEST;
    return 0;
}
