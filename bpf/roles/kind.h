/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Tells from a response what kind of client it is for. */
#pragma once

#include "packet/parse.h"
#include "shared.h"

static __always_inline bool is_bare_header(const struct pkt_info *pkt)
{
    return pkt->end == pkt->payload + sizeof(struct ntp_header);
}

static __always_inline bool is_plain_ntpv5(const struct pkt_info *pkt)
{
    return pkt->names_known_draft && !pkt->must_not_change;
}

static __always_inline enum client_kind client_kind_of(const struct pkt_info *pkt, __u8 first_octet)
{
    if (NTP_VERSION(first_octet) == 5)
        return KIND_NTPV5;
    if (pkt->authenticated)
        return NTP_VERSION(first_octet) == 4 && pkt->fields_end == pkt->end ? KIND_NTS : KIND_KEY;
    if (pkt->correction)
        return KIND_FIELD;
    if (NTP_MODE(first_octet) == NTP_MODE_PASSIVE)
        return KIND_PEER;
    return is_bare_header(pkt) ? KIND_PLAIN : KIND_OTHER_FIELD;
}
