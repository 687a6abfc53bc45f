/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The role `clients` acts for a "stock" client, one that does not know the Correction Field. It
 * does what section 4 of draft-mlichvar-ntp-correction-field asks of a client: the request's
 * correction comes off the response's receive timestamp, and the response's own is added to its
 * transmit timestamp, as if the packets had waited in the server.
 *
 * In interleaved mode (RFC 9769) a response's transmit timestamp belongs to the previous response,
 * which the request names by echoing that one's receive timestamp. So the port remembers each
 * receive timestamp that it has shown to such a client. It can then give the server its own
 * timestamp back, and find the correction that belongs to the previous response.
 */
#pragma once

#include "packet/timestamps.h"
#include "roles/action.h"
#include "roles/departure.h"
#include "roles/interval.h"
#include "roles/requests.h"

/* The earlier response whose receive timestamp the request echoes, if this port has changed it. */
static __always_inline const struct shown_response *
find_shown(const struct __sk_buff *skb, const struct pkt_info *pkt, __be64 echoed)
{
    struct exchange exchange;

    if (!read_exchange(skb, pkt, FROM_CLIENT, &exchange))
        return NULL;
    exchange.client_port = 0;
    exchange.origin_timestamp = echoed;
    return bpf_map_lookup_elem(&shown_responses, &exchange);
}

/*
 * Notes a request as it arrives. It is either a bare header or has a Correction Field. Returns an
 * enum ingress_action, and in `origin` the timestamp for INGRESS_RESTORE_ORIGIN.
 */
__noinline int clients_ingress(struct __sk_buff *skb, const struct pkt_info *pkt, __u32 port_flags,
                               struct skb_meta *meta, __be64 *origin)
{
    const struct ntp_header *ntp = pkt ? ntp_header_of(skb, pkt) : NULL;

    if (!ntp || !meta || !origin)
        return INGRESS_NOTHING;

    enum ingress_action action = INGRESS_NOTHING;
    __be64 interleaved_origin = interleaved_origin_of(ntp);
    struct request request = {
        .arrival_ns = meta->arrival_ns,
        .calibration_ns = meta->calibration_ns,
        .flags = pkt->correction ? REQUEST_HAD_FIELD : REQUEST_PLAIN,
    };

    if (!ntp->transmit_timestamp && pkt->protocol == PROTOCOL_NTPV4)
        request.flags |= REQUEST_NO_TIMESTAMP;
    if (NTP_VERSION(ntp->leap_version_mode) == 3)
        request.flags |= REQUEST_VERSION_3;
    if (interleaved_origin) {
        const struct shown_response *shown = find_shown(skb, pkt, ntp->origin_timestamp);

        request.flags |= REQUEST_MAY_INTERLEAVE;
        if (shown) {
            *origin = shown->receive_timestamp;
            request.previous_delay = shown->delay_correction;
            action = INGRESS_RESTORE_ORIGIN;
        }
    }
    if (!pkt->correction) {
        meta->request = request;
        meta->flags |= META_HAS_REQUEST;
    }

    /*
     * A request that leaves by a `servers` port is saved there. One that has a Correction Field, or
     * may be given one, can leave by any port, so it is saved here.
     */
    bool may_carry_field = pkt->correction || port_flags & PORT_AWARE_SERVERS;
    struct exchange exchange;

    if (may_carry_field && read_exchange(skb, pkt, FROM_CLIENT, &exchange)) {
        save_request(&client_requests, &exchange, &request, (struct sending){});
        save_interleaved(&client_requests, &exchange, &request, (struct sending){},
                         interleaved_origin);
    }
    return action;
}

enum client {
    CLIENT_UNKNOWN,
    CLIENT_STOCK,
    CLIENT_AWARE, /* it sent a Correction Field */
};

/* Looks in `client_requests` for the request that a response answers. Returns an enum client. */
__noinline int look_up_client(struct __sk_buff *skb, const struct pkt_info *pkt,
                              struct skb_meta *meta)
{
    struct exchange exchange;
    struct request request;
    struct sending unused;

    if (!pkt || !meta)
        return CLIENT_UNKNOWN;
    if (!read_exchange(skb, pkt, FROM_SERVER, &exchange) ||
        !take_request(&client_requests, &exchange, bpf_ktime_get_ns(), &request, &unused))
        return CLIENT_UNKNOWN;
    if (request.flags & REQUEST_HAD_FIELD)
        return CLIENT_AWARE;
    /* Keep the correction that a `servers` port has measured. */
    request.correction = meta->request.correction;
    request.flags |= meta->request.flags & REQUEST_OVER_LIMIT;
    meta->request = request;
    return CLIENT_STOCK;
}

/* Tells whose request a leaving response answers. A stock client's is then in `meta->request`. */
static __always_inline enum client find_client(struct __sk_buff *skb, const struct pkt_info *pkt,
                                               struct skb_meta *meta)
{
    return likely(meta->request.flags & REQUEST_PLAIN) ? CLIENT_STOCK
                                                       : look_up_client(skb, pkt, meta);
}

/*
 * Remembers the server's receive timestamp under the changed one that the client is to be shown. If
 * the response leaves unchanged after all, the entry is never looked up, and does no harm.
 */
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

/*
 * The corrections are parts of the round trip, so they cannot be longer than it. Negative ones
 * count by their size, or a server could move its client by any amount.
 */
static __always_inline bool fit_round_trip(__s64 origin, __s64 delay, const struct request *request,
                                           const struct departure *departure)
{
    __s64 longest_ns = departure->egress_ns - request->arrival_ns +
                       magnitude(request->calibration_ns) +
                       magnitude(departure->meta.calibration_ns);

    return magnitude(origin) + magnitude(delay) <= add_residence(0, longest_ns);
}

/* The amount to take off both the request's and the response's correction (roles/interval.h). */
static __always_inline __s64 cut_of(const struct ntp_header *ntp, __s64 origin, __s64 delay,
                                    const struct departure *departure)
{
    const struct request *request = &departure->meta.request;
    struct measured measured = {
        .up = origin,
        .down = delay,
        .calibration = add_residence(0, request->calibration_ns + departure->meta.calibration_ns),
        .interval = to_correction(elapsed(ntp->receive_timestamp, ntp->transmit_timestamp)),
        .round_trip = add_residence(0, departure->egress_ns - request->arrival_ns),
    };

    return cut_for_client(&measured, request->flags);
}

/* The request's correction, and the response's so far. `field` was on the response, or is zeros. */
static __always_inline struct shifts earlier_shifts(const struct correction_field *field,
                                                    const struct request *request)
{
    return (struct shifts){
        .receive_back = field->header.length ? (__s64)bpf_be64_to_cpu(field->origin_correction)
                                             : request->correction,
        .transmit_forward = bpf_be64_to_cpu(field->transit.delay_correction),
    };
}

/*
 * As a response leaves, works out how far its timestamps are to move. `shifts` comes with the
 * corrections from before this router's residence, as given by earlier_shifts(). Returns an enum
 * result, and has completed `shifts` if that is RESULT_CORRECTED.
 */
__noinline int plan_shifts(struct __sk_buff *skb, const struct pkt_info *pkt,
                           const struct port *port, struct departure *departure,
                           struct shifts *shifts)
{
    if (!pkt || !port || !departure || !shifts)
        return RESULT_MALFORMED;

    const struct ntp_header *ntp = ntp_header_of(skb, pkt);
    const struct request *request = &departure->meta.request;

    /* A zero timestamp marks the response as invalid, so it must not be moved. */
    if (!ntp || !ntp->receive_timestamp || !ntp->transmit_timestamp)
        return RESULT_MALFORMED;
    if (!(departure->meta.flags & META_ARRIVED))
        return RESULT_NOT_FORWARDED;

    __s64 origin = shifts->receive_back, earlier_delay = shifts->transmit_forward;
    __s64 delay = add_residence(earlier_delay, read_residence(departure));

    if (!within_limit(port, origin) || !within_limit(port, delay))
        return RESULT_OVER_LIMIT;
    if (!fit_round_trip(origin, delay, request, departure))
        return RESULT_OVER_ROUND_TRIP;

    /* The estimate is a part of the round trip beyond the port, so it fits too. */
    __s64 estimate_ns = request->flags & REQUEST_ESTIMATED ? request->asymmetry_ns : 0;
    __s64 up = add_residence(0, estimate_ns > 0 ? estimate_ns : 0);
    __s64 down = add_residence(0, estimate_ns < 0 ? -estimate_ns : 0);

    if (within_limit(port, origin + up) && within_limit(port, delay + down)) {
        origin += up;
        delay += down;
        earlier_delay += down;
    }

    __s64 cut = cut_of(ntp, origin, delay, departure);

    origin -= cut;
    delay -= cut;
    if (request->flags & REQUEST_MAY_INTERLEAVE) {
        struct shown_response *shown =
            save_shown(skb, pkt, shifted(ntp->receive_timestamp, -origin));

        /* Saving is slow, so the clock is read again to include that time in the correction. */
        delay = add_residence(earlier_delay, read_residence(departure)) - cut;
        if (shown)
            shown->delay_correction = delay;
    }
    departure->removed_ns = (origin - delay) >> (CORRECTION_FRACTION_BITS + 1);
    shifts->receive_back = origin;
    shifts->transmit_forward =
        request->flags & REQUEST_INTERLEAVED ? request->previous_delay : delay;
    return RESULT_CORRECTED;
}
