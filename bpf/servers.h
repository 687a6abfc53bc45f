/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The role `servers`: does for a stock server what the draft's section 4 asks of a server. */
#pragma once

#include "departure.h"
#include "resize.h"
#include "watch.h"

static __always_inline void complete_request(struct request *entry, const struct port *port,
                                             __s64 correction)
{
    if (!entry)
        return;
    entry->correction = correction;
    if (!within_limit(port, correction))
        entry->flags |= REQUEST_VOID;
}

/* Remembers a request's correction as it leaves. `field` is what was taken off it, or zeros. */
__noinline int remember_request(struct __sk_buff *skb, const struct message *message,
                                const struct port *port, struct departure *departure,
                                const struct correction_field *field)
{
    struct frame frame = frame_of_skb(skb);
    struct exchange exchange;

    if (!message || !port || !departure || !field)
        return RESULT_MALFORMED;

    const struct ntp_header *ntp = frame_at(&frame, message->payload, sizeof(*ntp));

    if (!ntp || !describe_exchange(&frame, message, true, &exchange))
        return RESULT_MALFORMED;
    if (!(departure->ticket.flags & TICKET_ARRIVED))
        return RESULT_NOT_FORWARDED;

    struct request *interleaved = NULL;
    struct request request = {
        .arrival_ns = departure->ticket.arrival_ns,
        .path_id = bpf_ntohs(field->transit.path_id) + departure->ticket.ingress_id + port->id,
        .flags = field->header.length ? REQUEST_HAD_FIELD : 0,
    };

    if (may_interleave(ntp)) {
        exchange.origin_timestamp = ntp->receive_timestamp;
        interleaved = file_request(&server_requests, &exchange, &request);
    }
    exchange.origin_timestamp = ntp->transmit_timestamp;

    struct request *basic = file_request(&server_requests, &exchange, &request);
    struct watch *watch = watch_slot(address_of(skb));

    if (watch && port->flags & PORT_WATCHED) {
        watch->skb_address = 0;
        watch->exchange = exchange;
        watch->interleaved_origin = interleaved ? ntp->receive_timestamp : 0;
        departure->remembered = true;
    }

    __s64 correction =
        add_residence(bpf_be64_to_cpu(field->transit.delay_correction), time_departure(departure));

    complete_request(basic, port, correction);
    complete_request(interleaved, port, correction);
    if (!basic)
        return RESULT_NO_STATE;
    return within_limit(port, correction) ? RESULT_CORRECTED : RESULT_OVER_LIMIT;
}

/* As a response arrives, puts what is remembered of its request on its ticket. */
__noinline int recall_request(struct __sk_buff *skb, const struct message *message,
                              struct ticket *ticket)
{
    struct frame frame = frame_of_skb(skb);
    struct exchange exchange;
    struct request request;

    if (!message || !ticket)
        return 0;

    const struct ntp_header *ntp = frame_at(&frame, message->payload, sizeof(*ntp));

    if (!ntp || !describe_exchange(&frame, message, false, &exchange))
        return 0;
    exchange.origin_timestamp = ntp->origin_timestamp;
    if (!take_request(&server_requests, &exchange, ticket->arrival_ns, &request) ||
        request.flags & REQUEST_VOID)
        return 0;
    ticket->origin_correction = request.correction;
    ticket->origin_id = request.path_id;
    ticket->flags |= TICKET_ANSWER | (request.flags & REQUEST_HAD_FIELD ? TICKET_OWED_FIELD : 0);
    return 0;
}
