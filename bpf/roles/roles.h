/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Decides what the roles do to a packet. On one router, an exchange of a stock client goes so:
 *
 *   request    `clients` ingress   notes it in the skb's metadata       clients_ingress()
 *              `servers` egress    saves it with its residence time     servers_egress()
 *   response   `servers` ingress   puts that into the skb's metadata    servers_ingress()
 *              `clients` egress    moves the response's timestamps      adjust_timestamps()
 *
 * A sealed exchange is one whose octets must not change: it is authenticated, has a field that we
 * do not know, or is between symmetric peers, who echo each other's timestamps. It takes the same
 * way, but its response is held until it has stayed as long as its request did, which makes the two
 * directions equal and so takes the error out of the offset.
 *
 * Where the two roles are on different routers, or one of the hosts knows the Correction Field, the
 * field carries the values instead, and the roles add it and take it off.
 *
 * Packets change at egress, when the way out is known, so one that leaves by an unmanaged device
 * goes as it came. The exception is restore_origin(), whose change is needed on any way out.
 */
#pragma once

#include "roles/clients.h"
#include "roles/destination.h"
#include "roles/servers.h"
#include "tc/resize.h"

enum ntp_kind {
    NTP_OTHER,
    NTP_REQUEST,
    NTP_RESPONSE,
    NTP_KISS_OF_DEATH, /* a response that tells no time */
    NTP_ACTIVE,        /* a symmetric peer's request, or that of Windows */
    NTP_PASSIVE,       /* the answer to that */
};

static __always_inline bool is_bare_header(const struct pkt_info *pkt)
{
    return pkt->end == pkt->payload + sizeof(struct ntp_header);
}

/* Which part of a well-formed exchange between a client and a server the message is. */
static __always_inline enum ntp_kind kind_of(const struct __sk_buff *skb,
                                             const struct pkt_info *pkt, enum result result)
{
    const struct ntp_header *ntp = ntp_header_of(skb, pkt);

    if (!ntp || pkt->protocol != PROTOCOL_NTPV4)
        return NTP_OTHER;

    __u8 version = NTP_VERSION(ntp->leap_version_mode), mode = NTP_MODE(ntp->leap_version_mode);
    bool older =
        result == RESULT_OTHER_VERSION && version >= 1 && version < 4 && is_bare_header(pkt);

    if (!is_well_formed(result) && !older)
        return NTP_OTHER;
    if (mode == NTP_MODE_CLIENT)
        return NTP_REQUEST;
    if (mode == NTP_MODE_SERVER)
        return ntp->stratum ? NTP_RESPONSE : NTP_KISS_OF_DEATH;
    /* Peers that send the Correction Field need no role. */
    if (result == CORRECTABLE)
        return NTP_OTHER;
    return mode == NTP_MODE_ACTIVE    ? NTP_ACTIVE
           : mode == NTP_MODE_PASSIVE ? NTP_PASSIVE
                                      : NTP_OTHER;
}

static __always_inline bool is_request(enum ntp_kind kind)
{
    return kind == NTP_REQUEST || kind == NTP_ACTIVE;
}

__noinline int roles_ingress(struct __sk_buff *skb, const struct pkt_info *pkt, enum result result,
                             __u32 port_flags, struct skb_meta *meta)
{
    if (!pkt || !meta)
        return 0;

    enum ntp_kind kind = kind_of(skb, pkt, result);

    meta->flags |= META_ROLE_AT_INGRESS;
    if (kind == NTP_OTHER)
        return 0;
    if (!is_request(kind))
        return port_flags & PORT_SERVERS ? servers_ingress(skb, pkt, port_flags, meta) : 0;
    /* The router's own server will want the receive timestamp, which the metadata would displace.
     */
    if (!(port_flags & PORT_CLIENTS) || (skb->tstamp && is_for_router(skb, pkt)))
        return 0;
    /*
     * With a field that we do not know, the timestamps must stay as they are. It may repeat one, as
     * chrony's 0xF323 does, or be an overlong MAC that happens to look like a field.
     */
    if (kind == NTP_REQUEST && !pkt->authenticated && (is_bare_header(pkt) || pkt->correction))
        return clients_ingress(skb, pkt, port_flags, meta);
    if (!pkt->correction) {
        meta->request.flags = REQUEST_SEALED;
        meta->flags |= META_HAS_REQUEST;
    }
    return 0;
}

/* Adds a field with the request's values. TC egress then completes it, as on a transit port. */
static __always_inline void give_field(struct __sk_buff *skb, struct pkt_info *pkt,
                                       const struct port *port, struct departure *departure)
{
    const struct skb_meta *meta = &departure->meta;
    struct correction_field field = {
        .header = {bpf_htons(port->field_type), bpf_htons(sizeof(field))},
        .origin_correction = bpf_cpu_to_be64(meta->request.correction),
        .origin_id = bpf_htons(meta->request.path_id),
    };

    /* A field that lacked this router's share would pass for a complete one. */
    if (within_limit(port, add_residence(0, read_residence(departure))))
        departure->result = add_field(skb, pkt, &field, meta->egress_ifindex);
    else
        departure->result = RESULT_OVER_LIMIT;
}

/* The functions from here on return true if the result is final, and false if it is in transit. */

static __always_inline bool request_egress(struct __sk_buff *skb, struct pkt_info *pkt,
                                           const struct port *port, struct departure *departure)
{
    struct correction_field field = {};
    bool plain = departure->meta.request.flags & REQUEST_PLAIN;

    if (!(departure->role & PORT_SERVERS)) {
        if (plain && departure->result == RESULT_NO_FIELD && is_for_aware_server(skb, pkt))
            give_field(skb, pkt, port, departure);
        return false;
    }
    if (departure->meta.request.flags & REQUEST_SEALED && !pkt->correction) {
        servers_egress(skb, pkt, port, departure, &field);
        if (departure->result == RESULT_OTHER_VERSION)
            departure->result = RESULT_NO_FIELD;
        return true;
    }
    if (pkt->correction ? !remove_field(skb, pkt, &field) : !plain)
        return false;
    departure->result = servers_egress(skb, pkt, port, departure, &field);
    return true;
}

static __always_inline bool respond_to_stock_client(struct __sk_buff *skb, struct pkt_info *pkt,
                                                    const struct port *port,
                                                    struct departure *departure, enum ntp_kind kind,
                                                    enum client client)
{
    const struct skb_meta *meta = &departure->meta;
    struct correction_field field = {};
    bool has_field = pkt->correction;

    if (has_field && !remove_field(skb, pkt, &field))
        return false;
    if (kind == NTP_KISS_OF_DEATH)
        departure->result = RESULT_KISS_OF_DEATH;
    else if (client == CLIENT_UNKNOWN)
        departure->result = RESULT_NO_STATE;
    else if (!has_field && meta->request.flags & REQUEST_OVER_LIMIT)
        departure->result = RESULT_OVER_LIMIT;
    else if (has_field || meta->flags & META_HAS_REQUEST)
        departure->result = adjust_timestamps(skb, pkt, port, departure, &field);
    return true;
}

/* Sets the time until which TC egress is to hold the response. */
static __always_inline void plan_hold(const struct port *port, struct departure *departure)
{
    struct skb_meta *meta = &departure->meta;
    __s64 stay_ns = (meta->request.correction >> CORRECTION_FRACTION_BITS) - meta->calibration_ns;

    if (meta->request.flags & REQUEST_OVER_LIMIT ||
        !within_limit(port, add_residence(0, stay_ns))) {
        departure->result = RESULT_OVER_LIMIT;
        return;
    }
    meta->release_ns = meta->arrival_ns + stay_ns;
    departure->result = RESULT_HELD;
}

static __always_inline bool response_egress(struct __sk_buff *skb, struct pkt_info *pkt,
                                            const struct port *port, struct departure *departure,
                                            enum ntp_kind kind)
{
    const struct skb_meta *meta = &departure->meta;

    if (meta->flags & META_HAS_REQUEST && meta->request.flags & REQUEST_SEALED) {
        if (departure->role & PORT_CLIENTS && port->flags & PORT_HOLD &&
            kind != NTP_KISS_OF_DEATH && departure->result != CORRECTABLE)
            plan_hold(port, departure);
        return false;
    }
    if (kind == NTP_PASSIVE)
        return false;
    if (departure->role & PORT_CLIENTS && !pkt->authenticated) {
        enum client client = find_client(skb, pkt, &departure->meta);

        /* An unknown client counts as stock: the field might upset it, and no client needs it. */
        if (client != CLIENT_AWARE)
            return respond_to_stock_client(skb, pkt, port, departure, kind, client);
    }

    /* A client that sent the field gets one back, although the server's response has none. */
    if (!(meta->flags & META_HAS_REQUEST && meta->request.flags & REQUEST_HAD_FIELD) ||
        departure->result != RESULT_NO_FIELD)
        return false;
    if (kind == NTP_KISS_OF_DEATH)
        departure->result = RESULT_KISS_OF_DEATH;
    else if (meta->request.flags & REQUEST_OVER_LIMIT)
        departure->result = RESULT_OVER_LIMIT;
    else if (pkt->fields_end == pkt->end) /* A field may follow NTS, but not a MAC. */
        give_field(skb, pkt, port, departure);
    return false;
}

__noinline int roles_egress(struct __sk_buff *skb, struct pkt_info *pkt, const struct port *port,
                            struct departure *departure)
{
    if (!pkt || !port || !departure)
        return false;

    enum ntp_kind kind = kind_of(skb, pkt, departure->result);
    bool done = false;

    if (is_request(kind))
        done = request_egress(skb, pkt, port, departure);
    else if (kind != NTP_OTHER)
        done = response_egress(skb, pkt, port, departure, kind);
    if (departure->result == RESULT_NO_FIELD && pkt->authenticated)
        departure->result = RESULT_AUTHENTICATED;
    return done;
}
