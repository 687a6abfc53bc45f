/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Saves a request that leaves by a `servers` port. TC egress and the tracepoint both do that. */
#pragma once

#include "packet/correction.h"
#include "roles/requests.h"
#include "roles/departure.h"

static __always_inline void save_sent(struct exchange *exchange, const struct ntp_header *ntp,
                                      struct request *request, struct sending sending,
                                      struct departure *departure)
{
    departure->request_tags[0] = save_request(&server_requests, exchange, request, sending);
    departure->request_tags[1] =
        save_interleaved(&server_requests, exchange, request, sending, interleaved_origin_of(ntp));
}

/*
 * Saves a leaving request in `server_requests`, with this router's residence added to any
 * correction that it came with. What a `clients` port has noted in `meta.request` is saved with it,
 * so that port needs no entry in `client_requests`.
 */
static __always_inline enum result save_departure(struct exchange *exchange,
                                                  const struct ntp_header *ntp,
                                                  const struct port *port, __u32 ifindex,
                                                  struct departure *departure)
{
    struct skb_meta *meta = &departure->meta;
    struct request *request = &meta->request;

    request->arrival_ns = meta->arrival_ns;
    request->calibration_ns = meta->calibration_ns;
    request->path_id += meta->ingress_id + port->id;
    request->correction = add_residence(request->correction, read_residence(departure));
    if (!within_limit(port, request->correction))
        request->flags |= REQUEST_OVER_LIMIT;

    struct sending sending = {departure->egress_ns, ifindex, port->flags & PORT_ESTIMATE};

    save_sent(exchange, ntp, request, sending, departure);
    if (!is_saved_request(departure))
        return RESULT_NO_STATE;
    return request->flags & REQUEST_OVER_LIMIT ? RESULT_OVER_LIMIT : RESULT_CORRECTED;
}
