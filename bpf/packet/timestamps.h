/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The arithmetic of moving a response's timestamps.
 *
 * A client computes its offset from (receive + transmit) / 2, and its delay from the round trip
 * less (transmit - receive), the server's interval. So moving the two apart by equal amounts
 * changes only the delay. That is used to keep the interval within what clients accept, with the
 * offset intact.
 */
#pragma once

#include "packet/correction.h"

/* Durations here are in the unit of corrections, nanoseconds × 65536. */
#define MILLISECOND (1000000LL << CORRECTION_FRACTION_BITS)

/* Some SNTP libraries refuse an interval of 100 ms or more, and they round to milliseconds. */
#define REFUSED_INTERVAL (100 * MILLISECOND)
#define LONGEST_INTERVAL (98 * MILLISECOND)

/* The router's clock and the client's may each be off by NTP's limit of 500 ppm: 1 in 2^10. */
#define RATE_ERROR_SHIFT 10

/* Timestamps count 2^-32 s, and 10^9 × 2^16 / 2^32 is this number over 2^7. */
#define TIMESTAMP_RATIO 1953125
#define MAX_ELAPSED (1024LL << 32)

/* How far the two timestamps that a server wrote are moved. */
struct shifts {
    __s64 receive_back;
    __s64 transmit_forward;
};

/* In 2^-32 s. It wraps with the era, as it should. */
static __always_inline __s64 elapsed(__be64 from, __be64 to)
{
    return bpf_be64_to_cpu(to) - bpf_be64_to_cpu(from);
}

/* Anything over 1,024 s is cut to that, which is longer than any round trip. */
static __always_inline __s64 to_correction(__s64 elapsed)
{
    return clamp(elapsed, -MAX_ELAPSED, MAX_ELAPSED) * TIMESTAMP_RATIO >> 7;
}

/* For a correction of up to half an hour. BPF has no signed division. */
static __always_inline __be64 shifted(__be64 timestamp, __s64 correction)
{
    __u64 size = ((__u64)magnitude(correction) << 7) / TIMESTAMP_RATIO;

    return bpf_cpu_to_be64(bpf_be64_to_cpu(timestamp) + (correction < 0 ? -size : size));
}

/*
 * How much of `wanted` may be added to the server's interval. The sum must stay within the round
 * trip that the router saw, or the client could compute a negative delay, for which OpenNTPD rests
 * the server for 50 minutes. Nor may it become negative, or too long for a client that took it so
 * far.
 */
static __always_inline __s64 allowed_growth(__s64 wanted, __s64 interval, __s64 round_trip)
{
    __s64 longest = round_trip - (round_trip >> RATE_ERROR_SHIFT);

    if (interval < 0)
        interval = 0;
    if (interval < REFUSED_INTERVAL && longest > LONGEST_INTERVAL)
        longest = LONGEST_INTERVAL;
    return clamp(wanted, -interval, longest > interval ? longest - interval : 0);
}

/*
 * Old clients refuse a response whose reference timestamp is after its other ones, and some servers
 * set it only just before them. If `timestamp` moves back past it, it moves by as much.
 */
static __always_inline __be64 keep_before(__be64 reference, __be64 timestamp, __be64 moved)
{
    if (!reference || elapsed(reference, timestamp) < 0 || elapsed(reference, moved) >= 0)
        return reference;
    return bpf_cpu_to_be64(bpf_be64_to_cpu(reference) + elapsed(timestamp, moved));
}
