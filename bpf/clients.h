/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The role `clients`: does for a stock client what the draft's section 4 asks of a client, by
 * folding the corrections into the response's timestamps.
 *
 * In interleaved mode a response's transmit timestamp is that of the response before it, which the
 * request names by echoing that one's receive timestamp. So the port remembers each receive
 * timestamp that it has shown to such a client, to give the server its own back, and with it the
 * delay that belongs to that response.
 */
#pragma once

#include "departure.h"
#include "requests.h"
#include "skb.h"

struct shown_response {
    __be64 receive_timestamp; /* as the server wrote it */
    __s64 delay_correction;
};

/* Here a request's `correction` is the delay of the response that it names. */
EXCHANGE_TABLE(client_requests, struct request);
/* By the receive timestamp as shown. Clients change their port at every request, so that is 0. */
EXCHANGE_TABLE(shown_responses, struct shown_response);

/* Notes a request as it arrives. */
__noinline int note_request(struct __sk_buff *skb, const struct message *message, __u64 arrival_ns)
{
    struct frame frame = frame_of_skb(skb);
    struct exchange exchange;

    if (!message)
        return 0;

    const struct ntp_header *ntp = frame_at(&frame, message->payload, sizeof(*ntp));

    if (!ntp || !describe_exchange(&frame, message, true, &exchange))
        return 0;

    bool interleaves = may_interleave(ntp);
    struct request request = {
        .arrival_ns = arrival_ns,
        .flags = (message->correction ? REQUEST_HAD_FIELD : 0) |
                 (interleaves ? REQUEST_MAY_INTERLEAVE : 0),
    };

    exchange.origin_timestamp = ntp->transmit_timestamp;
    file_request(&client_requests, &exchange, &request);
    if (!interleaves)
        return 0;

    __be16 client_port = exchange.client_port;
    __be64 echoed = ntp->origin_timestamp;

    exchange.client_port = 0;
    exchange.origin_timestamp = echoed;

    const struct shown_response *previous = bpf_map_lookup_elem(&shown_responses, &exchange);
    struct shown_response shown = previous ? *previous : (struct shown_response){echoed, 0};

    exchange.client_port = client_port;
    exchange.origin_timestamp = ntp->receive_timestamp;
    request.correction = shown.delay_correction;
    request.flags |= REQUEST_INTERLEAVED;
    file_request(&client_requests, &exchange, &request);
    if (shown.receive_timestamp != echoed)
        rewrite(skb, message, message->payload + offsetof(struct ntp_header, origin_timestamp),
                &shown.receive_timestamp, sizeof(echoed),
                fold(sum_change(echoed, shown.receive_timestamp)));
    return 0;
}

/* Finds the request that a leaving response answers. One that is unknown comes back void. */
__noinline int find_request(struct __sk_buff *skb, const struct message *message,
                            struct request *request)
{
    struct frame frame = frame_of_skb(skb);
    struct exchange exchange;

    if (!message || !request)
        return 0;

    const struct ntp_header *ntp = frame_at(&frame, message->payload, sizeof(*ntp));

    if (ntp && describe_exchange(&frame, message, false, &exchange)) {
        exchange.origin_timestamp = ntp->origin_timestamp;
        if (take_request(&client_requests, &exchange, bpf_ktime_get_ns(), request))
            return 0;
    }
    *request = (struct request){.flags = REQUEST_VOID};
    return 0;
}

/* Adds a correction within the limit to a timestamp, which wraps with the era as it should. */
static __always_inline __be64 shift_timestamp(__be64 timestamp, __s64 correction)
{
    /* × 2^32 / (10^9 × 2^16), with the powers of two cancelled so that 60 s cannot overflow. */
    __u64 size = ((__u64)(correction < 0 ? -correction : correction) << 7) / 1953125;

    return bpf_cpu_to_be64(bpf_be64_to_cpu(timestamp) + (correction < 0 ? -size : size));
}

struct folding {
    struct request request;
    __s64 origin_correction;
    __s64 delay_correction; /* up to this router */
};

/* The corrections are parts of the round trip, so they cannot be longer than it. */
static __always_inline bool fit_round_trip(__s64 origin, __s64 delay, __s64 round_trip_ns)
{
    __s64 round_trip = add_residence(0, round_trip_ns);

    return origin <= round_trip && delay <= round_trip && origin + delay <= round_trip;
}

/* Takes the origin correction off the receive timestamp and adds the delay to the transmit one. */
__noinline int fold_response(struct __sk_buff *skb, const struct message *message,
                             const struct port *port, struct departure *departure,
                             const struct folding *folding)
{
    struct frame frame = frame_of_skb(skb);
    struct exchange exchange;

    if (!message || !port || !departure || !folding)
        return RESULT_MALFORMED;

    const struct request *request = &folding->request;
    const struct ntp_header *ntp = frame_at(&frame, message->payload, sizeof(*ntp));

    if (!ntp || !ntp->receive_timestamp || !ntp->transmit_timestamp)
        return RESULT_MALFORMED;
    if (!(departure->ticket.flags & TICKET_ARRIVED))
        return RESULT_NOT_FORWARDED;
    if (request->flags & REQUEST_VOID)
        return RESULT_NO_STATE;
    if (!within_limit(port, folding->origin_correction))
        return RESULT_OVER_LIMIT;

    __be64 after[2] = {shift_timestamp(ntp->receive_timestamp, -folding->origin_correction)};
    struct shown_response *shown = NULL;

    /* If the response then goes unchanged, the client never learns the key of this entry. */
    if (request->flags & REQUEST_MAY_INTERLEAVE &&
        describe_exchange(&frame, message, false, &exchange)) {
        exchange.client_port = 0;
        exchange.origin_timestamp = after[0];
        bpf_map_update_elem(&shown_responses, &exchange,
                            &(struct shown_response){ntp->receive_timestamp, 0}, BPF_ANY);
        shown = bpf_map_lookup_elem(&shown_responses, &exchange);
    }

    __s64 residence_ns = time_departure(departure);
    __s64 delay = add_residence(folding->delay_correction, residence_ns);
    __s64 round_trip_ns = departure->ticket.arrival_ns + residence_ns - request->arrival_ns;

    if (!within_limit(port, delay))
        return RESULT_OVER_LIMIT;
    if (!fit_round_trip(folding->origin_correction, delay, round_trip_ns + port->egress_latency_ns))
        return RESULT_OVER_ROUND_TRIP;
    if (shown)
        shown->delay_correction = delay;
    after[1] = shift_timestamp(ntp->transmit_timestamp,
                               request->flags & REQUEST_INTERLEAVED ? request->correction : delay);

    __u16 change = fold(sum_change(ntp->receive_timestamp, after[0]) +
                        sum_change(ntp->transmit_timestamp, after[1]));

    return rewrite(skb, message, message->payload + offsetof(struct ntp_header, receive_timestamp),
                   after, sizeof(after), change)
               ? RESULT_CORRECTED
               : RESULT_NO_MEMORY;
}
