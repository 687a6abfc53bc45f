/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Decides whether a timing message may be corrected, and finds the place. */
#pragma once

#include "parse.h"

#define MAX_EXTENSION_FIELDS 64

/* What classify() returns for a message that nothing keeps from being corrected. */
#define CORRECTABLE RESULT_CORRECTED

/*
 * RFC 7822, section 7.5. Only the length that remains tells a MAC from a field, since a key ID can
 * look like any field header.
 */
static __always_inline enum result walk_ntpv4(const struct frame *frame, __u16 field_type,
                                              struct message *message)
{
    message->fields_end = message_payload(message) + sizeof(struct ntp_header);
    message->correction = 0;
    message->authenticated = message->sealed = false;

#pragma nounroll
    for (int walked = 0;; walked++) {
        /* The verifier does not follow values through memory, so it sees every round as alike. */
        barrier();

        __u64 offset = message->fields_end;

        if (offset + MAX_MAC_LENGTH >= message->end)
            break;
        if (walked == MAX_EXTENSION_FIELDS)
            return RESULT_TOO_MANY_FIELDS;

        const struct extension_header *header = frame_at(frame, offset, sizeof(*header));
        if (!header)
            return RESULT_MALFORMED;

        __u64 length = bpf_ntohs(header->length);
        if (length < MIN_EXTENSION_LENGTH || length % 4)
            return RESULT_MALFORMED;
        if (header->type == bpf_htons(NTS_AUTHENTICATOR)) {
            message->authenticated = message->sealed = true;
        } else if (header->type == bpf_htons(field_type) &&
                   length == sizeof(struct correction_field)) {
            message->correction = offset + offsetof(struct correction_field, transit);
            message->sealed = false;
        }
        message->fields_end = offset + length;
    }

    /* This wraps if the header or the last field overran the datagram, and is no MAC's length. */
    __u64 mac_length = message->end - message->fields_end;

    if (mac_length == 4 || mac_length == 20 || mac_length == MAX_MAC_LENGTH)
        message->authenticated = message->sealed = true;
    else if (mac_length)
        return RESULT_MALFORMED;
    if (!message->correction)
        return RESULT_NO_FIELD;
    return message->sealed ? RESULT_AUTHENTICATED : CORRECTABLE;
}

/* RFC 3828, section 3.1. Returns where the checksum's coverage ends, or 0 if it is illegal. */
static __always_inline __u64 coverage_end(const struct frame *frame, const struct message *message)
{
    const struct udphdr *lite = frame_at(frame, message->transport, sizeof(*lite));

    if (!lite || !lite->check)
        return 0;

    __u64 end = lite->len ? message->transport + bpf_ntohs(lite->len) : message->end;

    return end >= message_payload(message) && end <= message->end ? end : 0;
}

static __always_inline enum result classify_ntp(const struct frame *frame, const struct port *port,
                                                struct message *message)
{
    const __u8 *first_octet = frame_at(frame, message_payload(message), 1);

    if (!first_octet)
        return RESULT_MALFORMED;
    if (NTP_VERSION(*first_octet) != 4)
        return RESULT_OTHER_VERSION;
    if (NTP_MODE(*first_octet) < NTP_MODE_ACTIVE || NTP_MODE(*first_octet) > NTP_MODE_BROADCAST)
        return RESULT_OTHER_MODE;
    return walk_ntpv4(frame, port->field_type, message);
}

/* The conditions of the draft's section 3. The whole message must be in the linear part. */
static __always_inline enum result classify(const struct frame *frame, const struct port *port,
                                            struct message *message)
{
    if (!is_enabled(port, message))
        return RESULT_DISABLED;
    if (message->fragment)
        return RESULT_FRAGMENT;
    if (message->ip_end > frame->length || message->end > message->ip_end ||
        message->end <= message_payload(message))
        return RESULT_MALFORMED;

    __u64 checked_end = message->end;

    if (unlikely(message->protocol == PROTOCOL_UDPLITE)) {
        checked_end = coverage_end(frame, message);
        if (!checked_end)
            return RESULT_MALFORMED;
    }

    enum result result = classify_ntp(frame, port, message);
    __u64 covered = checked_end > message->correction ? checked_end - message->correction : 0;

    message->covered =
        covered < sizeof(struct transit_part) ? covered : sizeof(struct transit_part);
    return result;
}

/* Octets that differ from message to message, and that neither NAT nor a correction changes. */
static __always_inline __u64 fingerprint(const struct frame *frame, const struct message *message)
{
    const struct ntp_header *ntp = frame_at(frame, message_payload(message), sizeof(*ntp));

    return ntp ? ntp->transmit_timestamp : 0;
}
