/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Finds the Correction Field in an NTP message. */
#pragma once

#include "packet/parse.h"

/*
 * Walks the extension fields in search of one of `field_type`, by RFC 7822, section 7.5. A MAC's
 * key ID can look like any field header, so only the length that remains tells a MAC from a field.
 */
static __always_inline enum result walk_ntpv4(const struct frame *frame, __u16 field_type,
                                              struct pkt_info *pkt)
{
    pkt->fields_end = pkt->payload + sizeof(struct ntp_header);
    pkt->last_length = sizeof(struct ntp_header);

#pragma nounroll
    for (int walked = 0;; walked++) {
        /*
         * This keeps the offset in memory. The verifier does not track values there, so every round
         * looks the same to it, and it has few states to check.
         */
        barrier();

        __u64 offset = pkt->fields_end;

        if (offset + MAX_MAC_LENGTH >= pkt->end)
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
            pkt->authenticated = pkt->is_correction_authenticated = true;
        } else if (header->type == bpf_htons(field_type) &&
                   length == sizeof(struct correction_field)) {
            pkt->correction = offset + offsetof(struct correction_field, transit);
            pkt->is_correction_authenticated = false;
            pkt->after_short_field = pkt->last_length <= MAX_MAC_LENGTH;
        }
        pkt->last_length = length;
        pkt->fields_end = offset + length;
    }

    /* If the header or the last field overran the datagram, this wraps and is refused below. */
    __u64 mac_length = pkt->end - pkt->fields_end;

    if (mac_length == 4 || mac_length == 20 || mac_length == MAX_MAC_LENGTH)
        pkt->authenticated = pkt->is_correction_authenticated = true;
    else if (mac_length)
        return RESULT_MALFORMED;
    if (!pkt->correction)
        return RESULT_NO_FIELD;
    if (!pkt->is_correction_authenticated)
        return CORRECTABLE;
    pkt->correction = 0;
    return RESULT_AUTHENTICATED;
}

static __always_inline bool is_basic_mode(const struct frame *frame, const struct pkt_info *pkt)
{
    const struct ntpv5_header *ntp = frame_at(frame, pkt->payload, sizeof(*ntp));

    return ntp && !(ntp->flags & bpf_htons(NTPV5_INTERLEAVED));
}

static __always_inline bool names_known_draft(const struct frame *frame, __u64 offset)
{
    const struct ntpv5_draft_field *field = frame_at(frame, offset, sizeof(*field));

    return field && field->header.length == bpf_htons(NTPV5_DRAFT_LENGTH) &&
           bpf_be64_to_cpu(field->name[2]) - NTPV5_FIRST_DRAFT <=
               NTPV5_LAST_DRAFT - NTPV5_FIRST_DRAFT;
}

/*
 * In NTPv5 a MAC is a field too, a field's length leaves out its padding, and the correction comes
 * last. The header has changed from draft to draft. So a message is "plain", and may have its
 * timestamps moved, only if it names a draft that we know, is not interleaved, and has no field
 * that could cover or repeat them.
 */
static __always_inline enum result walk_ntpv5(const struct frame *frame, struct pkt_info *pkt)
{
    pkt->names_known_draft = pkt->must_not_change = false;
    pkt->fields_end = pkt->payload + sizeof(struct ntp_header);

#pragma nounroll
    for (int walked = 0;; walked++) {
        barrier();

        __u64 offset = pkt->fields_end;

        if (offset >= pkt->end)
            break;
        if (walked == MAX_EXTENSION_FIELDS)
            return RESULT_TOO_MANY_FIELDS;

        const struct extension_header *header = frame_at(frame, offset, sizeof(*header));
        if (!header)
            return RESULT_MALFORMED;

        __u64 length = bpf_ntohs(header->length);
        if (length < sizeof(*header))
            return RESULT_MALFORMED;

        __u16 type = bpf_ntohs(header->type);

        if (type == NTPV5_DRAFT_FIELD)
            pkt->names_known_draft = names_known_draft(frame, offset);
        else if (type == NTPV5_MAC_FIELD || type == NTS_AUTHENTICATOR)
            pkt->authenticated = pkt->must_not_change = true;
        else if (type < NTPV5_FIRST_TIMELESS_FIELD || type > NTPV5_LAST_TIMELESS_FIELD)
            pkt->must_not_change = true;
        pkt->correction = 0;
        if (header->type == bpf_htons(NTPV5_CORRECTION_FIELD) &&
            length == sizeof(struct correction_field))
            pkt->correction = offset + offsetof(struct correction_field, transit);
        pkt->fields_end = offset + ((length + 3) & ~3);
    }
    if (pkt->fields_end != pkt->end)
        return RESULT_MALFORMED;
    pkt->must_not_change |= !is_basic_mode(frame, pkt);
    return pkt->correction ? CORRECTABLE : RESULT_NO_FIELD;
}

/* Version 3 has no fields, so what follows its header is a MAC: 20 or 72 octets in MS-SNTP. */
static __always_inline enum result classify_ntpv3(__u8 first_octet, struct pkt_info *pkt)
{
    if (!carries_time(NTP_MODE(first_octet)) ||
        pkt->end <= pkt->payload + sizeof(struct ntp_header))
        return RESULT_OTHER_VERSION;
    pkt->authenticated = true;
    return RESULT_AUTHENTICATED;
}

static __always_inline enum result classify_ntp(const struct frame *frame, const struct port *port,
                                                __u8 first_octet, struct pkt_info *pkt)
{
    if (NTP_VERSION(first_octet) == 5)
        return port->protocols & 1 << PROTOCOL_NTPV5 ? walk_ntpv5(frame, pkt) : RESULT_DISABLED;
    if (NTP_VERSION(first_octet) == 3)
        return classify_ntpv3(first_octet, pkt);
    if (NTP_VERSION(first_octet) != 4)
        return RESULT_OTHER_VERSION;
    if (!carries_time(NTP_MODE(first_octet)))
        return RESULT_OTHER_MODE;
    return walk_ntpv4(frame, port->field_type, pkt);
}
