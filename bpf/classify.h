/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Decides whether a timing message may be corrected, and finds the place. */
#pragma once

#include "ntp.h"
#include "ptp.h"

/* RFC 3828, section 3.1. Returns where the checksum's coverage ends, or 0 if it is illegal. */
static __always_inline __u64 coverage_end(const struct frame *frame, const struct message *message)
{
    const struct udphdr *lite = frame_at(frame, message->transport, sizeof(*lite));

    if (!lite || !lite->check)
        return 0;

    __u64 end = lite->len ? message->transport + bpf_ntohs(lite->len) : message->end;

    return end >= message->payload && end <= message->end ? end : 0;
}

/* The conditions of the draft's section 3. The whole message must be in the linear part. */
static __always_inline enum result classify(const struct frame *frame, const struct port *port,
                                            struct message *message)
{
    const __u8 *first_octet = frame_at(frame, message->payload, 1);

    message->correction = 0;
    message->authenticated = message->sealed = false;
    if (message->end <= message->payload)
        first_octet = NULL;
    if (first_octet && NTP_VERSION(*first_octet) == 5 && message->protocol == PROTOCOL_NTPV4)
        message->protocol = PROTOCOL_NTPV5;

    if (!is_enabled(port, message))
        return RESULT_DISABLED;
    if (message->fragment)
        return RESULT_FRAGMENT;
    if (message->ip_end > frame->length || message->end > message->ip_end || !first_octet)
        return RESULT_MALFORMED;
    if (message->protocol == PROTOCOL_PTP)
        return classify_ptp(frame, message);

    __u64 checked_end = message->end;

    if (unlikely(message->protocol == PROTOCOL_UDPLITE)) {
        checked_end = coverage_end(frame, message);
        if (!checked_end)
            return RESULT_MALFORMED;
    }

    enum result result = classify_ntp(frame, port, *first_octet, message);
    __u64 covered = checked_end > message->correction ? checked_end - message->correction : 0;

    message->covered =
        covered < sizeof(struct transit_part) ? covered : sizeof(struct transit_part);
    return result;
}

/* Octets that differ from message to message, and that neither NAT nor a correction changes. */
static __always_inline __u64 fingerprint(const struct frame *frame, const struct message *message)
{
    /* NTP's origin timestamp, NTPv5's client cookie, or the end of PTP's source and its sequence.
     */
    const __u64 *origin =
        frame_at(frame, message->payload + offsetof(struct ntp_header, origin_timestamp), 8);
    const struct ntp_header *ntp = frame_at(frame, message->payload, sizeof(*ntp));
    __u64 print = origin ? *origin : 0;

    /* A short PTP message can be followed by padding, which a bridge may trim. */
    return ntp && message->protocol != PROTOCOL_PTP ? print + ntp->transmit_timestamp : print;
}
