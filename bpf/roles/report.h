/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Reports to the daemon how much error was taken out of each exchange and how much was left, and
 * counts the packets that stayed uncorrected because a port lacks a role.
 *
 * A client's offset is wrong by half the difference between its request's wait and its response's.
 */
#pragma once

#include "budget.h"
#include "packet/sender.h"
#include "roles/roles.h"
#include "stats.h"

/* The limit in mixes_exchanges(): chrony's ten round trips, one more, and a margin for jitter. */
#define MIXING_ROUND_TRIPS 16
#define MIN_NOTABLE_RESIDENCE_NS 200000

static __always_inline bool is_untouched(enum result result)
{
    return result == RESULT_NO_FIELD || result == RESULT_AUTHENTICATED ||
           result == RESULT_OTHER_VERSION;
}

/*
 * Whether a held response is for an interleaving client that asks so often that the hold cannot be
 * exact. If chrony's pause between two exchanges is under ten round trips, it combines the later
 * request with the earlier response. That was held before the request's residence could be known,
 * so the sample is off by half the change in residence from one request to the next.
 *
 * An interleaved response has the earlier response's transmit timestamp and the later request's
 * receive timestamp, which are the pause and one round trip apart.
 */
static __always_inline bool mixes_exchanges(const struct ntp_header *ntp,
                                            const struct departure *departure, __u64 now_ns)
{
    const struct request *request = &departure->meta.request;

    if (departure->result != RESULT_HELD || !(request->flags & REQUEST_INTERLEAVED) ||
        request->correction < add_residence(0, MIN_NOTABLE_RESIDENCE_NS))
        return false;

    __s64 apart = to_correction(elapsed(ntp->transmit_timestamp, ntp->receive_timestamp));

    return apart > 0 &&
           apart < add_residence(0, MIXING_ROUND_TRIPS * (now_ns - request->arrival_ns));
}

static __always_inline void fill_errors(const struct __sk_buff *skb, const struct pkt_info *pkt,
                                        const struct departure *departure, struct report *report)
{
    const struct skb_meta *meta = &departure->meta;
    __s64 request_ns = meta->request.correction >> CORRECTION_FRACTION_BITS;
    __s64 response_ns = report->at_ns - meta->arrival_ns + meta->calibration_ns;

    report->is_timed = true;
    if (departure->result == RESULT_CORRECTED && pkt->correction) {
        struct frame frame = frame_of_skb(skb);
        const struct correction_field *field = frame_at(
            &frame, pkt->correction - offsetof(struct correction_field, transit), sizeof(*field));

        if (field)
            report->removed_ns = (__s64)(bpf_be64_to_cpu(field->origin_correction) -
                                         bpf_be64_to_cpu(field->transit.delay_correction)) >>
                                 (CORRECTION_FRACTION_BITS + 1);
    } else if (departure->result == RESULT_CORRECTED) {
        report->removed_ns = departure->removed_ns;
    } else if (meta->flags & META_HAS_REQUEST) {
        report->left_ns = (request_ns - response_ns) >> 1;
        /*
         * Without the hold the response's residence would be about 0, and the error half the
         * request's.
         */
        if (departure->result == RESULT_HELD || meta->flags & META_HELD)
            report->removed_ns = (request_ns >> 1) - report->left_ns;
        /* A hold cannot shorten a residence, and the estimate is only for plain clients. */
        else if (departure->result == RESULT_OBSERVED && meta->request.flags & REQUEST_IMMUTABLE)
            report->removed_ns = at_least(report->left_ns, 0);
        else if (departure->result == RESULT_OBSERVED)
            report->removed_ns =
                report->left_ns +
                (meta->request.flags & REQUEST_PLAIN ? meta->request.asymmetry_ns >> 1 : 0);
    } else {
        report->is_timed = false;
    }
    if (departure->result != RESULT_CORRECTED || !(meta->request.flags & REQUEST_ESTIMATED))
        report->left_ns += meta->request.asymmetry_ns >> 1;
}

static __always_inline void report_response(struct __sk_buff *skb, const struct pkt_info *pkt,
                                            const struct port *port,
                                            const struct departure *departure, bool lacks_role)
{
    struct cpu_state *cpu = only_entry(&cpu_states);
    __u64 now_ns = departure->egress_ns ?: bpf_ktime_get_ns();

    if (!cpu || !spend(&cpu->reports_booked_ns, now_ns, SAMPLE_COST_NS, SAMPLE_BURST_NS))
        return;

    struct exchange exchange;
    const struct ntp_header *ntp = read_exchange(skb, pkt, FROM_SERVER, &exchange);

    if (!ntp)
        return;

    /* A proxy's client has kept the wait at the uplink, unlike one that the router serves. */
    bool is_proxied = is_local(skb) && is_from_proxy(skb, &exchange);
    struct report report;

    __builtin_memset(&report, 0, sizeof(report));
    report.at_ns = now_ns;
    report.kind = client_kind_of(pkt, ntp->leap_version_mode);
    report.result =
        is_proxied && departure->result != RESULT_EXEMPT ? RESULT_NOT_FORWARDED : departure->result;
    report.is_local = is_local(skb) && !is_proxied;
    report.lacks_role = lacks_role;
    if (port->flags & PORT_CLIENT_TABLE) {
        report.ipv6 = exchange.ipv6;
        __builtin_memcpy(report.client, exchange.client, sizeof(report.client));
        __builtin_memcpy(report.server, exchange.server, sizeof(report.server));
    }
    report.mixes_exchanges = mixes_exchanges(ntp, departure, now_ns);
    if (!report.mixes_exchanges)
        fill_errors(skb, pkt, departure, &report);
    bpf_map_push_elem(&reports, &report, BPF_EXIST);
}

/* Runs once for each NTP message that is counted at TC egress. */
__noinline int report_departure(struct __sk_buff *skb, const struct pkt_info *pkt,
                                const struct port *port, const struct departure *departure,
                                struct port_stats *stats)
{
    const struct ntp_header *ntp = pkt ? ntp_header_of(skb, pkt) : NULL;

    if (!ntp || !port || !departure || !stats || departure->result == RESULT_MALFORMED)
        return 0;

    if (port->flags & PORT_DECLARED_TRANSIT && is_untouched(departure->result))
        return 0;

    __u8 mode = NTP_MODE(ntp->leap_version_mode);
    bool needs_role =
        is_untouched(departure->result) && !is_local(skb) && pkt->protocol <= PROTOCOL_NTPV5;

    if (mode == NTP_MODE_SERVER || mode == NTP_MODE_PASSIVE) {
        bool lacks_role = needs_role && !(departure->role & PORT_CLIENTS);

        if (lacks_role)
            stats->events[EVENT_WITHOUT_ROLE_RESPONSE]++;
        report_response(skb, pkt, port, departure, lacks_role);
    } else if (needs_role && mode == NTP_MODE_CLIENT) {
        if (!(departure->role & PORT_SERVERS))
            stats->events[EVENT_WITHOUT_ROLE_REQUEST]++;
        else if (!(departure->meta.flags & META_HAS_REQUEST))
            stats->events[EVENT_WITHOUT_ROLE_ARRIVAL]++;
    }
    return 0;
}
