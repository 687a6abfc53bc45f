/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The queue beyond a `servers` port, in a modem or at the provider.
 *
 * The port sees each exchange's round trip. Its "excess" is how much longer that is than usual for
 * the server: queueing that no router has measured. The round trips go to the daemon, which works
 * out the excess and reports it (control/excess/).
 *
 * With the key `estimate`, the daemon writes back each server's "baseline", its round trip on an
 * idle link, and the direction in which the link is full. The excess is then assumed to be a wait
 * in that direction. This is a guess, so it goes only into the timestamps of a plain client (one
 * whose request is a bare NTP header), and never into a Correction Field.
 */
#pragma once

#include "budget.h"
#include "packet/timestamps.h"
#include "ports.h"
#include "roles/requests.h"
#include "stats.h"

#define MAX_ROUND_TRIP_NS 0x7fffffff

/* Returns 0 if the response does not tell how long the server took, or cannot be right about it. */
static __always_inline __u32 round_trip_of(const struct ntp_header *ntp,
                                           const struct sending *sending,
                                           const struct skb_meta *meta)
{
    if (meta->request.flags & REQUEST_INTERLEAVED || !ntp->stratum || !ntp->receive_timestamp)
        return 0;

    __s64 interval_ns = to_correction(elapsed(ntp->receive_timestamp, ntp->transmit_timestamp)) >>
                        CORRECTION_FRACTION_BITS;
    __s64 ns = meta->arrival_ns - sending->ns - interval_ns;

    return interval_ns >= 0 && ns > 0 && ns <= MAX_ROUND_TRIP_NS ? ns : 0;
}

/*
 * The kernel reuses a replaced hash element at once, so a value may become another key's while it
 * is being read. To detect that, each value holds a copy of its key, which is checked afterwards.
 */
static __always_inline bool read_baseline(const struct server *server, struct baseline *baseline)
{
    const struct baseline *found = bpf_map_lookup_elem(&baselines, server);

    if (!found)
        return false;
    *baseline = *found;
    smp_mb();

    const __u32 *one = (const void *)server, *other = (const void *)&found->server;
    __u32 difference = 0;

#pragma unroll
    for (__u32 i = 0; i < sizeof(*server) / sizeof(*one); i++)
        difference |= one[i] ^ other[i];
    return !difference;
}

/* Which way the port's link is full. An entry expires, in case the daemon has stopped. */
static __always_inline enum link_load load_of(__u32 ifindex, __u64 now_ns)
{
    const struct link_state *found = bpf_map_lookup_elem(&link_states, &ifindex);

    if (!found)
        return LOAD_UNCLEAR;

    struct link_state state = *found;

    smp_mb();
    return found->ifindex == ifindex && now_ns < state.valid_until_ns ? state.load : LOAD_UNCLEAR;
}

static __always_inline enum event estimate(const struct round_trip *round_trip,
                                           const struct port *port, struct skb_meta *meta)
{
    enum link_load load = load_of(round_trip->server.ifindex, meta->arrival_ns);
    struct baseline baseline;

    if (!round_trip->ns)
        return EVENT_ESTIMATE_NO_INTERVAL;
    if (load == LOAD_NOT_BUSY)
        return EVENT_ESTIMATE_NOT_BUSY;
    if (load == LOAD_UNCLEAR)
        return EVENT_ESTIMATE_UNCLEAR;
    if (!read_baseline(&round_trip->server, &baseline))
        return EVENT_ESTIMATE_NO_BASELINE;

    __s64 excess_ns = (__s64)round_trip->ns - baseline.ns;

    if (excess_ns <= baseline.noise_ns)
        return EVENT_ESTIMATE_NO_EXCESS;
    if (!within_limit(port,
                      add_residence(load == LOAD_UP ? meta->request.correction : 0, excess_ns)))
        return EVENT_ESTIMATE_OVER_LIMIT;
    meta->request.estimate_ns = load == LOAD_UP ? excess_ns : -excess_ns;
    return load == LOAD_UP ? EVENT_ESTIMATE_UP : EVENT_ESTIMATE_DOWN;
}

/*
 * Sends an arriving response's round trip to the daemon, and makes the estimate if the port has
 * one. The response's request must already be in `meta`.
 */
static __always_inline void look_beyond(struct __sk_buff *skb, const struct pkt_info *pkt,
                                        const struct exchange *exchange,
                                        const struct sending *sending, struct skb_meta *meta)
{
    const struct ntp_header *ntp = ntp_header_of(skb, pkt);
    struct cpu_state *cpu = only_entry(&cpu_states);

    if (!ntp || !cpu)
        return;

    struct round_trip round_trip = {
        .server = {.ifindex = sending->ifindex, .ipv6 = exchange->ipv6},
        .ns = round_trip_of(ntp, sending, meta),
    };

    __builtin_memcpy(round_trip.server.address, exchange->server, sizeof(exchange->server));
    if (sending->estimates && meta->request.flags & REQUEST_PLAIN && !pkt->correction) {
        const struct port *port = find_port(sending->ifindex);
        struct port_stats *stats = port ? find_stats(port->stats_key) : NULL;

        if (stats)
            count_event(stats, estimate(&round_trip, port, meta));
        round_trip.was_estimated = meta->request.estimate_ns != 0;
    }
    if (round_trip.ns &&
        spend(&cpu->round_trips_booked_ns, meta->arrival_ns, SAMPLE_COST_NS, SAMPLE_BURST_NS))
        bpf_map_push_elem(&round_trips, &round_trip, 0);
}
