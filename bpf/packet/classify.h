/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Decides whether a timing message may be corrected, and finds where the correction goes. */
#pragma once

#include "packet/ntp.h"
#include "packet/ptp.h"

/* RFC 3828, section 3.1. Returns where the checksum's coverage ends, or 0 if it is illegal. */
static __always_inline __u64 coverage_end(const struct frame *frame, const struct pkt_info *pkt)
{
    const struct udphdr *lite = frame_at(frame, pkt->transport, sizeof(*lite));

    if (!lite || !lite->check)
        return 0;

    __u64 end = lite->len ? pkt->transport + bpf_ntohs(lite->len) : pkt->end;

    return end >= pkt->payload && end <= pkt->end ? end : 0;
}

/*
 * Checks the conditions in section 3 of draft-mlichvar-ntp-correction-field. Returns CORRECTABLE,
 * or the reason why not. The whole message must be in the packet's linear part.
 */
static __always_inline enum result classify(const struct frame *frame, const struct port *port,
                                            struct pkt_info *pkt)
{
    const __u8 *first_octet = frame_at(frame, pkt->payload, 1);

    pkt->correction = 0;
    pkt->authenticated = pkt->is_correction_authenticated = pkt->is_two_step = false;
    if (pkt->end <= pkt->payload)
        first_octet = NULL;
    if (first_octet && NTP_VERSION(*first_octet) == 5 && pkt->protocol == PROTOCOL_NTPV4)
        pkt->protocol = PROTOCOL_NTPV5;

    if (!is_enabled(port, pkt))
        return RESULT_DISABLED;
    if (pkt->fragment)
        return RESULT_FRAGMENT;
    if (pkt->ip_end > frame->length || pkt->end > pkt->ip_end || !first_octet)
        return RESULT_MALFORMED;
    if (pkt->protocol == PROTOCOL_PTP) {
        enum result result = classify_ptp(frame, port->flags & PORT_PTP_TWO_STEP, pkt);

        return result == RESULT_AUTHENTICATED && port->flags & PORT_PTP_MUTABLE ? CORRECTABLE
                                                                                : result;
    }

    __u64 checked_end = pkt->end;

    if (unlikely(pkt->protocol == PROTOCOL_UDPLITE)) {
        checked_end = coverage_end(frame, pkt);
        if (!checked_end)
            return RESULT_MALFORMED;
    }

    enum result result = classify_ntp(frame, port, *first_octet, pkt);
    __u64 covered = checked_end > pkt->correction ? checked_end - pkt->correction : 0;

    pkt->covered = covered < sizeof(struct transit_part) ? covered : sizeof(struct transit_part);
    return result;
}

/* Whether classify() has found a whole message that measures time. */
static __always_inline bool is_well_formed(enum result result)
{
    return result == CORRECTABLE || result == RESULT_NO_FIELD || result == RESULT_AUTHENTICATED;
}

/* Octets that differ from message to message, and that neither NAT nor a correction changes. */
static __always_inline __u64 fingerprint(const struct frame *frame, const struct pkt_info *pkt)
{
    /* NTP's origin timestamp, NTPv5's client cookie, or PTP's source port and sequence ID. */
    const __u64 *origin =
        frame_at(frame, pkt->payload + offsetof(struct ntp_header, origin_timestamp), 8);
    const struct ntp_header *ntp = frame_at(frame, pkt->payload, sizeof(*ntp));
    __u64 print = origin ? *origin : 0;

    /* A short PTP message can be followed by padding, which a bridge may trim. */
    return ntp && pkt->protocol != PROTOCOL_PTP ? print + ntp->transmit_timestamp : print;
}
