/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The rules of an end-to-end PTP transparent clock. They also serve NTP over PTP. */
#pragma once

#include "packet/parse.h"

/* Walks the TLVs from `fields_end` to `end`, in the manner of walk_ntpv4(). */
static __always_inline enum result walk_tlvs(const struct frame *frame, __u8 type, __u64 end,
                                             struct pkt_info *pkt)
{
#pragma nounroll
    for (int walked = 0;; walked++) {
        barrier();

        __u64 offset = pkt->fields_end;

        if (offset >= end)
            break;
        if (walked == MAX_EXTENSION_FIELDS)
            return RESULT_TOO_MANY_FIELDS;

        /* Unlike NTP's, this length leaves out the header. */
        const struct extension_header *tlv = frame_at(frame, offset, sizeof(*tlv));
        if (!tlv || tlv->length & bpf_htons(1))
            return RESULT_MALFORMED;
        if (tlv->type == bpf_htons(PTP_AUTHENTICATION_TLV))
            pkt->authenticated = pkt->is_correction_authenticated = true;
        else if (type == PTP_DELAY_REQ)
            pkt->is_two_step = false; /* as in NTP over PTP, no Delay_Resp may follow */
        pkt->fields_end = offset + sizeof(*tlv) + bpf_ntohs(tlv->length);
    }
    if (pkt->fields_end != end)
        return RESULT_MALFORMED;
    return pkt->is_correction_authenticated ? RESULT_AUTHENTICATED : CORRECTABLE;
}

/*
 * Whether a message is one of a pair in which the second can carry the first's residence. Simple
 * PTP marks its Delay_Req as profile specific, and answers it with a Sync that has no Follow_Up.
 */
static __always_inline bool is_paired(const struct ptp_header *ptp)
{
    __u8 type = PTP_TYPE(ptp->message_type);

    if (type == PTP_SYNC)
        return ptp->flags & bpf_htons(PTP_TWO_STEP_FLAG);
    if (type == PTP_DELAY_REQ)
        return !(ptp->flags & bpf_htons(PTP_PROFILE_SPECIFIC_1));
    return type == PTP_FOLLOW_UP || type == PTP_DELAY_RESP;
}

static __always_inline enum result classify_ptp(const struct frame *frame, bool two_step,
                                                struct pkt_info *pkt)
{
    const struct ptp_header *ptp = frame_at(frame, pkt->payload, sizeof(*ptp));

    if (!ptp || pkt->payload + sizeof(*ptp) > pkt->end)
        return RESULT_MALFORMED;
    if ((ptp->version & 0xf) != 2)
        return RESULT_OTHER_VERSION;

    __u8 type = PTP_TYPE(ptp->message_type);
    __u64 end = pkt->payload + bpf_ntohs(ptp->message_length);

    pkt->is_two_step = two_step && is_paired(ptp);
    if (type > PTP_PDELAY_RESP && !pkt->is_two_step)
        return RESULT_OTHER_MODE;
    if (end > pkt->end)
        return RESULT_MALFORMED;

    pkt->correction = pkt->payload + offsetof(struct ptp_header, correction_field);
    /*
     * PTP has no Checksum Complement after the correction, so the UDP checksum is updated. Two
     * spare octets at the datagram's end could serve as one, but chrony refuses those.
     */
    pkt->covered = sizeof(ptp->correction_field);
    pkt->fields_end =
        pkt->payload + sizeof(*ptp) + PTP_TIMESTAMP_LENGTH +
        (type >= PTP_PDELAY_REQ && type != PTP_FOLLOW_UP ? PTP_PORT_IDENTITY_LENGTH : 0);
    return walk_tlvs(frame, type, end, pkt);
}

/*
 * General messages, such as Follow_Up, are corrected only with `ptp.twoStep`, so over UDP the
 * parser leaves them at their UDP header. This finds the message in such a packet.
 */
static __always_inline bool parse_ptp_general(const struct frame *frame, struct pkt_info *pkt)
{
    const struct udphdr *udp =
        pkt->transport ? frame_at(frame, pkt->transport, sizeof(*udp)) : NULL;

    if (!udp || udp->dest != bpf_htons(PTP_GENERAL_PORT) || pkt->protocol == PROTOCOL_UDPLITE)
        return false;
    pkt->protocol = PROTOCOL_PTP;
    pkt->payload = pkt->transport + sizeof(*udp);
    pkt->end = pkt->transport + bpf_ntohs(udp->len);
    return true;
}

/* Whether it is a whole version 2 message of any type, with no more than padding after it. */
static __always_inline bool is_ptp_message(const struct frame *frame, const struct pkt_info *pkt)
{
    const struct ptp_header *ptp = frame_at(frame, pkt->payload, sizeof(*ptp));

    if (!ptp || pkt->fragment || (ptp->version & 0xf) != 2)
        return false;

    __u64 length = bpf_ntohs(ptp->message_length), end = pkt->payload + length;

    return length >= sizeof(*ptp) && end <= pkt->end && pkt->end - end < PTP_MAX_PADDING;
}
