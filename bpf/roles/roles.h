/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Decides what the roles do to a packet. Nothing in this folder writes to an skb: the functions
 * here return an action (roles/action.h), and tc/roles.h carries it out.
 *
 * On one router, an exchange of a stock client goes so:
 *
 *   request    `clients` ingress   notes it in the skb's metadata       clients_ingress()
 *              `servers` egress    saves it with its residence time     servers_egress()
 *   response   `servers` ingress   puts that into the skb's metadata    servers_ingress()
 *              `clients` egress    has the response's timestamps moved  plan_shifts()
 *
 * An exchange is immutable if none of its octets may change: it is authenticated, has a field that
 * we do not know, or is between symmetric peers, who echo each other's timestamps. It takes the
 * same way, but its response is held until its residence equals that of its request. That makes the
 * two directions equally long, and so takes the error out of the offset.
 *
 * Where the two roles are on different routers, or one of the hosts knows the Correction Field, the
 * field carries the values instead, and the roles add it and take it off.
 *
 * Packets are changed at egress, when the way out is known, so one that leaves by a device that is
 * not a port stays as it came. The exception is INGRESS_RESTORE_ORIGIN: the server needs its own
 * timestamp back whichever way the request leaves.
 */
#pragma once

#include "packet/classify.h"
#include "roles/action.h"
#include "roles/clients.h"
#include "roles/destination.h"
#include "roles/kind.h"
#include "roles/servers.h"

enum ntp_kind {
    NTP_OTHER,
    NTP_REQUEST,
    NTP_RESPONSE,
    NTP_KISS_OF_DEATH, /* a response that tells no time */
    NTP_ACTIVE,        /* a symmetric peer's request; Windows clients send these too */
    NTP_PASSIVE,       /* the answer to NTP_ACTIVE */
};

/* Which part of a well-formed exchange between a client and a server the message is. */
static __always_inline enum ntp_kind kind_of(const struct __sk_buff *skb,
                                             const struct pkt_info *pkt, enum result result)
{
    const struct ntp_header *ntp = ntp_header_of(skb, pkt);

    /* An NTPv5 server answers a Correction Field with its own, so such hosts need no role. */
    bool is_stock_ntpv5 = pkt->protocol == PROTOCOL_NTPV5 && !pkt->correction;

    if (!ntp || (pkt->protocol != PROTOCOL_NTPV4 && !is_stock_ntpv5))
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
    /* Peers that send the Correction Field need no role, and NTPv5 has no peers. */
    if (result == CORRECTABLE || is_stock_ntpv5)
        return NTP_OTHER;
    return mode == NTP_MODE_ACTIVE    ? NTP_ACTIVE
           : mode == NTP_MODE_PASSIVE ? NTP_PASSIVE
                                      : NTP_OTHER;
}

static __always_inline bool is_request(enum ntp_kind kind)
{
    return kind == NTP_REQUEST || kind == NTP_ACTIVE;
}

/* Notes an arriving message in `meta`. `origin` gets the timestamp for INGRESS_RESTORE_ORIGIN. */
static __always_inline enum ingress_action decide_ingress(struct __sk_buff *skb,
                                                          const struct pkt_info *pkt,
                                                          enum result result, __u32 port_flags,
                                                          struct skb_meta *meta, __be64 *origin)
{
    enum ntp_kind kind = kind_of(skb, pkt, result);

    meta->flags |= META_ROLE_AT_INGRESS;
    if (kind == NTP_OTHER)
        return INGRESS_NOTHING;
    if (!is_request(kind)) {
        if (port_flags & PORT_SERVERS)
            servers_ingress(skb, pkt, port_flags, meta);
        return INGRESS_NOTHING;
    }
    /*
     * A request for the router's own server is left alone: the metadata's cookie would overwrite
     * skb->tstamp, the receive timestamp that this server needs.
     */
    if (!(port_flags & PORT_CLIENTS) || (skb->tstamp && is_for_router(skb, pkt)))
        return INGRESS_NOTHING;
    /*
     * With a field that we do not know, the timestamps must not change. The field may repeat one,
     * as chrony's 0xF323 does, or be an overlong MAC that happens to look like a field.
     */
    bool is_plain = pkt->protocol == PROTOCOL_NTPV5 ? is_plain_ntpv5(pkt) : is_bare_header(pkt);

    if (kind == NTP_REQUEST && !pkt->authenticated && (is_plain || pkt->correction))
        return clients_ingress(skb, pkt, port_flags, meta, origin);
    if (!pkt->correction) {
        meta->request.flags = REQUEST_IMMUTABLE;
        meta->flags |= META_HAS_REQUEST;
    }
    return INGRESS_NOTHING;
}

/* The field for EGRESS_ADD_FIELD, with the request's values. TC egress adds this router's share. */
static __always_inline struct correction_field new_field(const struct port *port,
                                                         const struct request *request)
{
    return (struct correction_field){
        .header = {bpf_htons(port->field_type), bpf_htons(sizeof(struct correction_field))},
        .origin_correction = bpf_cpu_to_be64(request->correction),
        .origin_id = bpf_htons(request->path_id),
    };
}

/*
 * Adds no field if the residence is over the port's limit. The residence could not be written into
 * it, and the receiver would take the field for a complete correction.
 */
static __always_inline enum egress_action add_field_within_limit(const struct port *port,
                                                                 struct departure *departure)
{
    if (within_limit(port, add_residence(0, read_residence(departure))))
        return EGRESS_ADD_FIELD;
    departure->result = RESULT_OVER_LIMIT;
    return EGRESS_TRANSIT;
}

static __always_inline enum egress_action decide_request(struct __sk_buff *skb,
                                                         const struct pkt_info *pkt,
                                                         const struct port *port,
                                                         struct departure *departure)
{
    __u16 flags = departure->meta.request.flags;

    if (!(departure->role & PORT_SERVERS)) {
        if (flags & REQUEST_PLAIN && departure->result == RESULT_NO_FIELD &&
            pkt->protocol == PROTOCOL_NTPV4 && is_for_aware_server(skb, pkt))
            return add_field_within_limit(port, departure);
        return EGRESS_TRANSIT;
    }
    if (pkt->correction)
        return EGRESS_SAVE_REQUEST;
    if (flags & REQUEST_IMMUTABLE) {
        if (departure->result == RESULT_OTHER_VERSION)
            departure->result = RESULT_NO_FIELD;
        return EGRESS_SAVE_IMMUTABLE;
    }
    return flags & REQUEST_PLAIN ? EGRESS_SAVE_REQUEST : EGRESS_TRANSIT;
}

static __always_inline enum egress_action
decide_for_stock_client(const struct pkt_info *pkt, const struct departure *departure,
                        enum ntp_kind kind, enum client client, enum result *reason)
{
    const struct skb_meta *meta = &departure->meta;

    if (kind == NTP_KISS_OF_DEATH)
        *reason = RESULT_KISS_OF_DEATH;
    else if (client == CLIENT_UNKNOWN)
        *reason = RESULT_NO_STATE;
    else if (!pkt->correction && meta->request.flags & REQUEST_OVER_LIMIT)
        *reason = RESULT_OVER_LIMIT;
    else if (!pkt->correction && !(meta->flags & META_HAS_REQUEST))
        *reason = departure->result;
    else
        return EGRESS_MOVE_TIMESTAMPS;
    return EGRESS_LEAVE_UNCORRECTED;
}

/* Sets the time until which TC egress is to hold the response. */
static __always_inline void plan_hold(const struct port *port, struct departure *departure)
{
    struct skb_meta *meta = &departure->meta;
    __s64 residence_ns =
        (meta->request.correction >> CORRECTION_FRACTION_BITS) - meta->calibration_ns;

    if (meta->request.flags & REQUEST_OVER_LIMIT ||
        !within_limit(port, add_residence(0, residence_ns))) {
        departure->result = RESULT_OVER_LIMIT;
        return;
    }
    meta->release_ns = meta->arrival_ns + residence_ns;
    departure->result = RESULT_HELD;
}

static __always_inline enum egress_action
decide_response(struct __sk_buff *skb, const struct pkt_info *pkt, const struct port *port,
                struct departure *departure, enum ntp_kind kind, enum result *reason)
{
    const struct skb_meta *meta = &departure->meta;

    if (meta->flags & META_HAS_REQUEST && meta->request.flags & REQUEST_IMMUTABLE) {
        if (departure->role & PORT_CLIENTS && port->flags & PORT_HOLD &&
            kind != NTP_KISS_OF_DEATH && departure->result != CORRECTABLE)
            plan_hold(port, departure);
        return EGRESS_TRANSIT;
    }
    if (kind == NTP_PASSIVE || (pkt->protocol == PROTOCOL_NTPV5 && !is_plain_ntpv5(pkt)))
        return EGRESS_TRANSIT;
    if (departure->role & PORT_CLIENTS && !pkt->authenticated) {
        enum client client = find_client(skb, pkt, &departure->meta);

        /* An unknown client counts as stock: the field might upset it, and no client needs it. */
        if (client != CLIENT_AWARE)
            return decide_for_stock_client(pkt, departure, kind, client, reason);
    }

    /* A client that sent the field gets one back, although the server's response has none. */
    if (!(meta->flags & META_HAS_REQUEST && meta->request.flags & REQUEST_HAD_FIELD) ||
        departure->result != RESULT_NO_FIELD)
        return EGRESS_TRANSIT;
    if (kind == NTP_KISS_OF_DEATH)
        departure->result = RESULT_KISS_OF_DEATH;
    else if (meta->request.flags & REQUEST_OVER_LIMIT)
        departure->result = RESULT_OVER_LIMIT;
    else if (pkt->fields_end == pkt->end) /* A field may follow NTS, but not a MAC. */
        return add_field_within_limit(port, departure);
    return EGRESS_TRANSIT;
}

/* With `observe`, a request is still saved, so that its response can be reported on. */
static __always_inline enum egress_action
decide_observed(const struct pkt_info *pkt, struct departure *departure, enum ntp_kind kind)
{
    bool is_known = departure->meta.flags & META_HAS_REQUEST || pkt->correction;

    if (!is_known || !(departure->role & (is_request(kind) ? PORT_SERVERS : PORT_CLIENTS)))
        return EGRESS_TRANSIT;
    departure->result = RESULT_OBSERVED;
    read_residence(departure);
    return is_request(kind) ? EGRESS_SAVE_IMMUTABLE : EGRESS_TRANSIT;
}

/*
 * Decides about a leaving message, and may update the result and the release time in `departure`.
 * Returns an enum egress_action. `reason` gets the result to count for EGRESS_LEAVE_UNCORRECTED.
 */
__noinline int decide_egress(struct __sk_buff *skb, const struct pkt_info *pkt,
                             const struct port *port, struct departure *departure,
                             enum result *reason)
{
    if (!pkt || !port || !departure || !reason)
        return EGRESS_TRANSIT;
    if (unlikely(departure->meta.request.flags & REQUEST_NOT_YET_FOUND) &&
        !pair_at_egress(skb, pkt, &departure->meta) && !departure->role)
        return EGRESS_TRANSIT;

    enum ntp_kind kind = kind_of(skb, pkt, departure->result);
    enum egress_action action = EGRESS_TRANSIT;

    if (unlikely(port->flags & PORT_OBSERVE) && kind != NTP_OTHER)
        action = decide_observed(pkt, departure, kind);
    else if (is_request(kind))
        action = decide_request(skb, pkt, port, departure);
    else if (kind != NTP_OTHER)
        action = decide_response(skb, pkt, port, departure, kind, reason);
    if (departure->result == RESULT_NO_FIELD && pkt->authenticated)
        departure->result = RESULT_AUTHENTICATED;
    return action;
}
