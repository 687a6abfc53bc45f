/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Decides what the roles do to a packet.
 *
 * Arrival takes notes, and gives an interleaved request the server's own timestamp back, which it
 * needs on any way out. All else changes at egress, when the way out is known, so a packet that
 * takes an unmanaged one goes as it came. Between a `clients` and a `servers` port of one router
 * the field never exists: its values travel on the ticket.
 */
#pragma once

#include "clients.h"
#include "destination.h"
#include "servers.h"

#define PORT_ROLES (PORT_CLIENTS | PORT_SERVERS)
#define TICKET_FOR_ROLES (TICKET_PLAIN_REQUEST | TICKET_ANSWER)

enum part {
    PART_NONE,
    PART_REQUEST,
    PART_RESPONSE,
    PART_KISS, /* a response that tells no time */
};

/* The part that a message plays in a well-formed exchange between a client and a server. */
static __always_inline enum part part_of(const struct __sk_buff *skb, const struct message *message,
                                         enum result result)
{
    struct frame frame = frame_of_skb(skb);
    const struct ntp_header *ntp = frame_at(&frame, message->payload, sizeof(*ntp));

    if (!ntp || message->protocol != PROTOCOL_NTPV4)
        return PART_NONE;

    __u8 version = NTP_VERSION(ntp->leap_version_mode), mode = NTP_MODE(ntp->leap_version_mode);
    /* Before version 4 there are no fields, and anything after the header is a MAC. */
    bool older = result == RESULT_OTHER_VERSION && version >= 1 && version < 4 &&
                 message->end == message->payload + sizeof(*ntp);

    if (result != CORRECTABLE && result != RESULT_NO_FIELD && !older)
        return PART_NONE;
    if (mode == NTP_MODE_SERVER)
        return ntp->stratum ? PART_RESPONSE : PART_KISS;
    return mode == NTP_MODE_CLIENT ? PART_REQUEST : PART_NONE;
}

__noinline int arrive_at_role(struct __sk_buff *skb, const struct message *message,
                              enum result result, __u32 role, struct ticket *ticket)
{
    if (!message || !ticket)
        return 0;

    enum part part = part_of(skb, message, result);

    ticket->flags |= TICKET_MET_ROLE;
    if (role & PORT_SERVERS && (part == PART_RESPONSE || part == PART_KISS))
        return recall_request(skb, message, ticket);
    if (!(role & PORT_CLIENTS) || part != PART_REQUEST || message->authenticated)
        return 0;

    /*
     * Only a bare header is plain. A field may repeat a timestamp, as chrony's 0xF323 does, or be
     * an overlong MAC that happens to look like a field.
     */
    bool plain = message->end == message->payload + sizeof(struct ntp_header);

    if ((plain || message->correction) && !is_timestamped_for_router(skb, message)) {
        note_request(skb, message, ticket->arrival_ns);
        if (plain)
            ticket->flags |= TICKET_PLAIN_REQUEST;
    }
    return 0;
}

/* Gives the packet a field with the ticket's origin values, for the transit code to complete. */
static __always_inline void give_field(struct __sk_buff *skb, struct message *message,
                                       const struct port *port, struct departure *departure)
{
    const struct ticket *ticket = &departure->ticket;
    struct correction_field field = {
        .header = {bpf_htons(port->field_type), bpf_htons(sizeof(field))},
        .origin_correction = bpf_cpu_to_be64(ticket->origin_correction),
        .origin_id = bpf_htons(ticket->origin_id),
    };

    /* A field that lacked our share would pass for a complete one. */
    if (within_limit(port, add_residence(0, time_departure(departure))))
        departure->result = add_field(skb, message, &field, ticket->egress_ifindex);
    else
        departure->result = RESULT_OVER_LIMIT;
}

static __always_inline bool leave_for_server(struct __sk_buff *skb, struct message *message,
                                             const struct port *port, struct departure *departure)
{
    struct correction_field field = {};
    bool plain = departure->ticket.flags & TICKET_PLAIN_REQUEST;

    if (departure->role != PORT_SERVERS) {
        if (plain && departure->result == RESULT_NO_FIELD && is_for_aware_server(skb, message))
            give_field(skb, message, port, departure);
        return false;
    }
    if (message->correction ? !remove_field(skb, message, &field) : !plain)
        return false;
    departure->result = remember_request(skb, message, port, departure, &field);
    return true;
}

static __always_inline bool leave_for_stock_client(struct __sk_buff *skb, struct message *message,
                                                   const struct port *port,
                                                   struct departure *departure, enum part part,
                                                   struct folding *folding)
{
    struct correction_field field = {};

    if (message->correction) {
        if (!remove_field(skb, message, &field))
            return false;
        folding->origin_correction = bpf_be64_to_cpu(field.origin_correction);
        folding->delay_correction = bpf_be64_to_cpu(field.transit.delay_correction);
    } else if (departure->ticket.flags & TICKET_ANSWER) {
        folding->origin_correction = departure->ticket.origin_correction;
    } else if (part != PART_KISS) {
        if (folding->request.flags & REQUEST_VOID)
            departure->result = RESULT_NO_STATE;
        return false;
    }
    departure->result = part == PART_KISS ? RESULT_KISS_OF_DEATH
                                          : fold_response(skb, message, port, departure, folding);
    return true;
}

static __always_inline bool leave_for_client(struct __sk_buff *skb, struct message *message,
                                             const struct port *port, struct departure *departure,
                                             enum part part)
{
    if (departure->role == PORT_CLIENTS && !message->authenticated) {
        struct folding folding = {};

        /* An unknown client counts as stock: it may choke on the field, and no client needs it. */
        find_request(skb, message, &folding.request);
        if (!(folding.request.flags & REQUEST_HAD_FIELD))
            return leave_for_stock_client(skb, message, port, departure, part, &folding);
    }
    if (!(departure->ticket.flags & TICKET_OWED_FIELD) || departure->result != RESULT_NO_FIELD)
        return false;
    /* A field may follow an NTS authenticator, but nothing may follow a MAC. */
    if (part == PART_KISS)
        departure->result = RESULT_KISS_OF_DEATH;
    else if (message->fields_end == message->end)
        give_field(skb, message, port, departure);
    return false;
}

/* Updates the result. Returns true if that is final, and false if the packet is now in transit. */
__noinline int depart_by_role(struct __sk_buff *skb, struct message *message,
                              const struct port *port, struct departure *departure)
{
    if (!message || !port || !departure)
        return false;

    enum part part = part_of(skb, message, departure->result);
    bool done = false;

    if (part == PART_REQUEST)
        done = leave_for_server(skb, message, port, departure);
    else if (part != PART_NONE)
        done = leave_for_client(skb, message, port, departure, part);
    if (departure->result == RESULT_NO_FIELD && message->authenticated)
        departure->result = RESULT_AUTHENTICATED;
    return done;
}
