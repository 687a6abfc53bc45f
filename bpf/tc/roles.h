/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Carries out on the skb what the roles decide. */
#pragma once

#include "exempt.h"
#include "roles/report.h"
#include "roles/roles.h"
#include "tc/resize.h"
#include "tc/skb.h"

__noinline int is_exempt(struct __sk_buff *skb, const struct pkt_info *pkt)
{
    struct frame frame = frame_of_skb(skb);

    return pkt && has_exempt_end(&frame, pkt);
}

static __always_inline void restore_origin(struct __sk_buff *skb, const struct pkt_info *pkt,
                                           const __be64 *origin)
{
    const struct ntp_header *ntp = ntp_header_of(skb, pkt);

    if (ntp && ntp->origin_timestamp != *origin)
        rewrite(skb, pkt, pkt->payload + offsetof(struct ntp_header, origin_timestamp), origin,
                sizeof(*origin), csum_fold(sum_change(ntp->origin_timestamp, *origin)));
}

/* Lets the roles in `port_flags` act on an arriving message. */
__noinline int roles_ingress(struct __sk_buff *skb, const struct pkt_info *pkt, enum result result,
                             __u32 port_flags, struct skb_meta *meta)
{
    __be64 origin = 0;

    if (pkt && meta &&
        decide_ingress(skb, pkt, result, port_flags, meta, &origin) == INGRESS_RESTORE_ORIGIN &&
        !(port_flags & PORT_OBSERVE))
        restore_origin(skb, pkt, &origin);
    return 0;
}

/* NTPv5 names the era of its receive timestamp, which is about to become `moved`. */
static __always_inline bool follow_era(struct __sk_buff *skb, const struct pkt_info *pkt,
                                       __be64 moved)
{
    const struct ntpv5_header *ntp = (const void *)ntp_header_of(skb, pkt);

    if (!ntp)
        return false;

    bool is_earlier = elapsed(ntp->receive_timestamp, moved) < 0;

    if (is_earlier == (bpf_be64_to_cpu(moved) < bpf_be64_to_cpu(ntp->receive_timestamp)))
        return true;

    __be16 before = bpf_htons(ntp->timescale << 8 | ntp->era);
    __be16 after = bpf_htons(ntp->timescale << 8 | (__u8)(ntp->era + (is_earlier ? -1 : 1)));

    return rewrite(skb, pkt, pkt->payload + offsetof(struct ntpv5_header, timescale), &after,
                   sizeof(after), csum_fold((__u16)~before + after));
}

/* Returns an enum result. */
__noinline int move_timestamps(struct __sk_buff *skb, const struct pkt_info *pkt,
                               const struct shifts *shifts)
{
    const struct ntp_header *ntp = pkt ? ntp_header_of(skb, pkt) : NULL;

    if (!ntp || !shifts)
        return RESULT_MALFORMED;

    __be64 receive = shifted(ntp->receive_timestamp, -shifts->receive_back);
    __be64 transmit = shifted(ntp->transmit_timestamp, shifts->transmit_forward);
    __be64 reference = keep_before(ntp->reference_timestamp, ntp->receive_timestamp, receive);

    reference = keep_before(reference, ntp->transmit_timestamp, transmit);
    if (pkt->protocol == PROTOCOL_NTPV5)
        reference = ntp->reference_timestamp; /* its server cookie is in that place */

    __be64 after[] = {reference, ntp->origin_timestamp, receive, transmit};
    __u16 change = csum_fold(sum_change(ntp->reference_timestamp, reference) +
                             sum_change(ntp->receive_timestamp, receive) +
                             sum_change(ntp->transmit_timestamp, transmit));

    if (pkt->protocol == PROTOCOL_NTPV5 && !follow_era(skb, pkt, receive))
        return RESULT_NO_MEMORY;
    return rewrite(skb, pkt, pkt->payload + offsetof(struct ntp_header, reference_timestamp), after,
                   sizeof(after), change)
               ? RESULT_CORRECTED
               : RESULT_NO_MEMORY;
}

/*
 * Lets the roles in `departure->role` act on a leaving message. Returns true if its result is
 * final, and false if the caller is to go on as a transit port does.
 */
__noinline int roles_egress(struct __sk_buff *skb, struct pkt_info *pkt, const struct port *port,
                            struct departure *departure)
{
    if (!pkt || !port || !departure)
        return false;

    enum result result = departure->result;
    enum egress_action action = decide_egress(skb, pkt, port, departure, &result);
    struct correction_field field = {};

    if (action == EGRESS_TRANSIT)
        return false;
    if (action == EGRESS_ADD_FIELD) {
        field = new_field(port, &departure->meta.request);
        departure->result = add_field(skb, pkt, &field, departure->meta.egress_ifindex);
        return false;
    }
    if (action == EGRESS_SAVE_IMMUTABLE) {
        servers_egress(skb, pkt, port, departure, &field);
        return true;
    }

    /* The field comes off before the roles read the clock, so that the time it takes is counted. */
    if (pkt->correction && !remove_field(skb, pkt, &field))
        return false;
    if (action == EGRESS_SAVE_REQUEST) {
        result = servers_egress(skb, pkt, port, departure, &field);
    } else if (action == EGRESS_MOVE_TIMESTAMPS) {
        struct shifts shifts = earlier_shifts(&field, &departure->meta.request);

        result = plan_shifts(skb, pkt, port, departure, &shifts);
        if (result == RESULT_CORRECTED)
            result = move_timestamps(skb, pkt, &shifts);
    }
    departure->result = result;
    return true;
}
