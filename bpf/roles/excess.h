/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The queue beyond a `servers` port, in a modem or at the provider.
 *
 * The port knows four times of each exchange: when the request left and the response came, by its
 * own clock, and the server's two timestamps. They give a round trip and an offset between the two
 * clocks, as they would to a client. Both go to the daemon (control/excess/), which writes back the
 * server's "baseline": its round trip without queues, and a line that predicts the offset.
 *
 * An exchange's "excess" is how much longer its round trip is than that. Its "asymmetry" is how
 * much longer the request waited than the response, which is twice the offset's distance from the
 * line.
 *
 * With the key `estimate`, the asymmetry is taken out. It rests on a prediction, so it goes only
 * into the timestamps of a plain client (one whose request is a bare NTP header), and never into a
 * Correction Field. For other clients it is reported as error that is left.
 */
#pragma once

#include "budget.h"
#include "packet/timestamps.h"
#include "ports.h"
#include "roles/kind.h"
#include "roles/requests.h"
#include "stats.h"

#define MAX_ROUND_TRIP_NS 0x7fffffff
/* Four polls at the longest usual interval. */
#define MAX_BASELINE_AGE_NS (4096 * (__s64)NS_PER_SECOND)

/* Since the start of the NTP era. To the daemon, a new era is a step of the server's clock. */
static __always_inline __u64 ns_of(__be64 timestamp)
{
    __u64 fixed_point = bpf_be64_to_cpu(timestamp);

    return (fixed_point >> 32) * NS_PER_SECOND + ((fixed_point & 0xffffffff) * NS_PER_SECOND >> 32);
}

/* Returns false if the response does not tell how long the server took, or cannot be right. */
static __always_inline bool measure(const struct ntp_header *ntp, const struct sending *sending,
                                    const struct skb_meta *meta, struct round_trip *trip)
{
    if (!ntp->stratum || !ntp->receive_timestamp)
        return false;
    /* Such a response has an earlier transmit timestamp. Its round trip still shows a queue. */
    trip->is_interleaved = !!(meta->request.flags & REQUEST_INTERLEAVED);

    __s64 interval_ns =
        trip->is_interleaved
            ? 0
            : to_correction(elapsed(ntp->receive_timestamp, ntp->transmit_timestamp)) >>
                  CORRECTION_FRACTION_BITS;
    __s64 ns = meta->arrival_ns - sending->ns - interval_ns;

    if (interval_ns < 0 || ns <= 0 || ns > MAX_ROUND_TRIP_NS)
        return false;
    trip->ns = ns;
    trip->at_ns = sending->ns + (ns >> 1);
    trip->offset_ns = ns_of(ntp->receive_timestamp) - trip->at_ns;
    return !trip->is_interleaved;
}

/* What a rate in units of 2^-32 adds up to in a time. The shifts prevent an overflow. */
static __always_inline __s64 accrued_ns(__s64 rate, __s64 ns)
{
    return rate * (ns >> 10) >> 22;
}

/*
 * The kernel reuses a replaced hash element at once, so a value may become another key's while it
 * is being read. To detect that, each value holds a copy of its key, which is checked afterwards.
 */
static __always_inline bool is_still_of(const struct baseline *baseline,
                                        const struct server *server)
{
    const __u32 *one = (const void *)server, *other = (const void *)&baseline->server;
    __u32 difference = 0;

    smp_mb();
#pragma unroll
    for (__u32 i = 0; i < sizeof(*server) / sizeof(*one); i++)
        difference |= one[i] ^ other[i];
    return !difference;
}

/* Puts the asymmetry into `request` if it is sure. Returns one of the EVENT_ESTIMATE_*. */
static __always_inline enum event find_asymmetry(struct round_trip *trip, struct request *request)
{
    const struct raw_clock *raw = only_entry(&raw_clock);
    const struct baseline *baseline = bpf_map_lookup_elem(&baselines, &trip->server);

    if (!raw || trip->at_ns > raw->valid_until_ns)
        return EVENT_ESTIMATE_NO_CLOCK;
    if (!baseline)
        return EVENT_ESTIMATE_NO_BASELINE;

    __s64 excess_ns = (__s64)trip->ns - baseline->ns;

    if (excess_ns <= 0)
        return EVENT_ESTIMATE_NO_EXCESS;
    if (excess_ns <= baseline->least_excess_ns)
        return EVENT_ESTIMATE_NOT_BUSY;

    __s64 lead_ns = raw->lead_ns + accrued_ns(raw->rate, trip->at_ns - raw->at_ns);
    __s64 age_ns = trip->at_ns + lead_ns - baseline->at_ns;
    __s64 miss_ns =
        trip->offset_ns - lead_ns - baseline->offset_ns - accrued_ns(baseline->drift, age_ns);

    if (magnitude(age_ns) > MAX_BASELINE_AGE_NS)
        return EVENT_ESTIMATE_NO_BASELINE;

    __u64 uncertainty_ns =
        baseline->uncertainty_ns + accrued_ns(baseline->uncertainty_growth, magnitude(age_ns));

    /* No wait is longer than the excess, so a greater miss means that a clock has changed. */
    if ((__u64)magnitude(miss_ns) > (excess_ns >> 1) + baseline->noise_ns + 2 * uncertainty_ns)
        return EVENT_ESTIMATE_INCONSISTENT;
    if ((__u64)magnitude(miss_ns) <= uncertainty_ns)
        return EVENT_ESTIMATE_UNCLEAR;
    if (!is_still_of(baseline, &trip->server))
        return EVENT_ESTIMATE_NO_BASELINE;
    request->asymmetry_ns = clamp(2 * miss_ns, -excess_ns, excess_ns);
    trip->asymmetry = ASYMMETRY_REPORTED;
    return miss_ns > 0 ? EVENT_ESTIMATE_UP : EVENT_ESTIMATE_DOWN;
}

/* Has the asymmetry taken out of a plain client's response, and counts the outcome. */
static __always_inline void estimate(struct round_trip *trip, struct request *request,
                                     enum event outcome)
{
    const struct port *port = find_port(trip->server.ifindex);
    struct port_stats *stats = port ? find_stats(port->stats_key) : NULL;
    __s64 earlier = request->asymmetry_ns > 0 ? request->correction : 0;

    if (!stats)
        return;
    if (trip->asymmetry &&
        !within_limit(port, add_residence(earlier, magnitude(request->asymmetry_ns)))) {
        outcome = EVENT_ESTIMATE_OVER_LIMIT;
    } else if (trip->asymmetry) {
        request->flags |= REQUEST_ESTIMATED;
        trip->asymmetry = ASYMMETRY_TAKEN_OUT;
    }
    count_event(stats, outcome);
}

/* Judges an arriving response, and tells the daemon of it. Its request must be in `meta`. */
static __always_inline void look_beyond(struct __sk_buff *skb, const struct pkt_info *pkt,
                                        const struct exchange *exchange,
                                        const struct sending *sending, struct skb_meta *meta)
{
    const struct ntp_header *ntp = ntp_header_of(skb, pkt);
    struct cpu_state *cpu = only_entry(&cpu_states);

    if (!ntp || !cpu)
        return;

    struct round_trip trip = {
        .server = {.ifindex = sending->ifindex, .ipv6 = exchange->ipv6},
        .kind = client_kind_of(pkt, ntp->leap_version_mode),
        .is_local = !!(meta->request.flags & REQUEST_LOCAL),
    };

    __builtin_memcpy(trip.server.address, exchange->server, sizeof(exchange->server));

    enum event outcome = measure(ntp, sending, meta, &trip) ? find_asymmetry(&trip, &meta->request)
                                                            : EVENT_ESTIMATE_NO_INTERVAL;

    if (sending->estimates && meta->request.flags & REQUEST_PLAIN && !pkt->correction)
        estimate(&trip, &meta->request, outcome);
    if (trip.ns &&
        spend(&cpu->round_trips_booked_ns, meta->arrival_ns, SAMPLE_COST_NS, SAMPLE_BURST_NS))
        bpf_map_push_elem(&round_trips, &trip, 0);
}
