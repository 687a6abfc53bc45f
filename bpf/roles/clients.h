/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The role `clients`: does for a stock client what the draft's section 4 asks of a client. The
 * request's correction comes off the response's receive timestamp, and the response's own is added
 * to its transmit timestamp, as if the packets had waited in the server.
 *
 * In interleaved mode (RFC 9769) a response's transmit timestamp belongs to the previous response,
 * which the request names by echoing that one's receive timestamp. So the port remembers each
 * receive timestamp that it has shown to such a client. It can then give the server its own
 * timestamp back, and find the correction that belongs to the previous response.
 */
#pragma once

#include "roles/requests.h"
#include "tc/departure.h"
#include "tc/skb.h"

/* Undoes our change to the timestamp that the request echoes. Returns that response's correction.
 */
static __always_inline __s64 restore_origin(struct __sk_buff *skb, const struct pkt_info *pkt,
                                            __be64 echoed)
{
    struct exchange exchange;

    if (!read_exchange(skb, pkt, FROM_CLIENT, &exchange))
        return 0;
    exchange.client_port = 0;
    exchange.origin_timestamp = echoed;

    const struct shown_response *entry = bpf_map_lookup_elem(&shown_responses, &exchange);

    if (!entry)
        return 0;

    struct shown_response shown = *entry;

    if (shown.receive_timestamp != echoed)
        rewrite(skb, pkt, pkt->payload + offsetof(struct ntp_header, origin_timestamp),
                &shown.receive_timestamp, sizeof(echoed),
                csum_fold(sum_change(echoed, shown.receive_timestamp)));
    return shown.delay_correction;
}

/* Notes a request as it arrives. It is either a bare header or has a Correction Field. */
__noinline int clients_ingress(struct __sk_buff *skb, const struct pkt_info *pkt, __u32 port_flags,
                               struct skb_meta *meta)
{
    const struct ntp_header *ntp = pkt ? ntp_header_of(skb, pkt) : NULL;

    if (!ntp || !meta)
        return 0;

    __be64 interleaved_origin = interleaved_origin_of(ntp);
    struct request request = {
        .arrival_ns = meta->arrival_ns,
        .calibration_ns = meta->calibration_ns,
        .flags = pkt->correction ? REQUEST_HAD_FIELD : REQUEST_PLAIN,
    };

    if (interleaved_origin) {
        request.flags |= REQUEST_MAY_INTERLEAVE;
        request.previous_delay = restore_origin(skb, pkt, ntp->origin_timestamp);
    }
    if (!pkt->correction) {
        meta->request = request;
        meta->flags |= META_HAS_REQUEST;
    }

    /* If it leaves by a `servers` port, that will save it. With a field it may go any way. */
    bool may_carry_field = pkt->correction || port_flags & PORT_AWARE_SERVERS;
    struct exchange exchange;

    if (may_carry_field && read_exchange(skb, pkt, FROM_CLIENT, &exchange)) {
        save_request(&client_requests, &exchange, &request);
        save_interleaved(&client_requests, &exchange, &request, interleaved_origin);
    }
    return 0;
}

/* Finds the request that a leaving response answers. Returns false if it is unknown. */
__noinline int find_client_request(struct __sk_buff *skb, const struct pkt_info *pkt,
                                   const struct skb_meta *meta, struct request *request)
{
    if (!pkt || !meta || !request)
        return false;
    if (likely(meta->flags & META_HAS_REQUEST && meta->request.flags & REQUEST_PLAIN)) {
        *request = meta->request;
        return true;
    }
    return take_request(&client_requests, skb, pkt, bpf_ktime_get_ns(), request);
}

/* What is to be taken out of an exchange. */
struct adjustment {
    struct request request;
    __s64 origin_correction;
    __s64 delay_correction; /* of the response, before it came to this router */
};

/* Adds a correction within the limit to a timestamp, which wraps with the era as it should. */
static __always_inline __be64 shift_timestamp(__be64 timestamp, __s64 correction)
{
    /* × 2^32 / (10^9 × 2^16), with the powers of two cancelled so that 60 s cannot overflow. */
    __u64 size = ((__u64)(correction < 0 ? -correction : correction) << 7) / 1953125;

    return bpf_cpu_to_be64(bpf_be64_to_cpu(timestamp) + (correction < 0 ? -size : size));
}

/* If the response then leaves unchanged, the client never learns the key, and no harm is done. */
static __always_inline struct shown_response *
save_shown(const struct __sk_buff *skb, const struct pkt_info *pkt, __be64 shown_timestamp)
{
    struct exchange exchange;
    const struct ntp_header *ntp = read_exchange(skb, pkt, FROM_SERVER, &exchange);

    if (!ntp)
        return NULL;
    exchange.client_port = 0;
    exchange.origin_timestamp = shown_timestamp;
    bpf_map_update_elem(&shown_responses, &exchange,
                        &(struct shown_response){ntp->receive_timestamp, 0}, BPF_ANY);
    return bpf_map_lookup_elem(&shown_responses, &exchange);
}

/* The corrections are parts of the round trip, so they cannot be longer than it. */
static __always_inline bool fit_round_trip(__s64 origin, __s64 delay, const struct request *request,
                                           const struct departure *departure)
{
    __s64 round_trip =
        add_residence(0, departure->egress_ns - request->arrival_ns + request->calibration_ns +
                             departure->meta.calibration_ns);

    return origin <= round_trip && delay <= round_trip && origin + delay <= round_trip;
}

/* As a response leaves, moves its receive and transmit timestamps. */
__noinline int adjust_timestamps(struct __sk_buff *skb, const struct pkt_info *pkt,
                                 const struct port *port, struct departure *departure,
                                 const struct adjustment *adjustment)
{
    if (!pkt || !port || !departure || !adjustment)
        return RESULT_MALFORMED;

    const struct ntp_header *ntp = ntp_header_of(skb, pkt);
    const struct request *request = &adjustment->request;

    /* A zero timestamp marks the response as invalid, and has to stay zero. */
    if (!ntp || !ntp->receive_timestamp || !ntp->transmit_timestamp)
        return RESULT_MALFORMED;
    if (!(departure->meta.flags & META_ARRIVED))
        return RESULT_NOT_FORWARDED;
    if (!within_limit(port, adjustment->origin_correction))
        return RESULT_OVER_LIMIT;

    __be64 after[2] = {shift_timestamp(ntp->receive_timestamp, -adjustment->origin_correction)};
    struct shown_response *shown = NULL;

    if (request->flags & REQUEST_MAY_INTERLEAVE)
        shown = save_shown(skb, pkt, after[0]);

    __s64 delay = add_residence(adjustment->delay_correction, read_residence(departure));

    if (!within_limit(port, delay))
        return RESULT_OVER_LIMIT;
    if (!fit_round_trip(adjustment->origin_correction, delay, request, departure))
        return RESULT_OVER_ROUND_TRIP;
    if (shown)
        shown->delay_correction = delay;
    after[1] =
        shift_timestamp(ntp->transmit_timestamp,
                        request->flags & REQUEST_INTERLEAVED ? request->previous_delay : delay);

    __u16 change = csum_fold(sum_change(ntp->receive_timestamp, after[0]) +
                             sum_change(ntp->transmit_timestamp, after[1]));

    return rewrite(skb, pkt, pkt->payload + offsetof(struct ntp_header, receive_timestamp), after,
                   sizeof(after), change)
               ? RESULT_CORRECTED
               : RESULT_NO_MEMORY;
}
