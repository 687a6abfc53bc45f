/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The arithmetic of moving a response's timestamps.
 *
 * By RFC 5905, a client computes its offset from (receive + transmit) / 2. Its delay is the round
 * trip less (transmit - receive), which is the server's interval. So the offset fixes only the sum
 * of the two timestamps, and leaves free by how much the interval grows. roles/interval.h chooses.
 */
#pragma once

#include "packet/correction.h"

/* From a timestamp's unit (2^-32 s) to a correction's (2^-16 ns): times this, divided by 2^7. */
#define TIMESTAMP_RATIO 1953125
#define MAX_ELAPSED (1024LL << 32)

/* How far the two timestamps that a server wrote are moved, in nanoseconds × 65536. */
struct shifts {
    __s64 receive_back;
    __s64 transmit_forward;
};

/* The time between two NTP timestamps, in 2^-32 s. It is right across a change of NTP era. */
static __always_inline __s64 elapsed(__be64 from, __be64 to)
{
    return bpf_be64_to_cpu(to) - bpf_be64_to_cpu(from);
}

/* Converts 2^-32 s to ns × 65536, clamped to ±1,024 s, which is longer than any round trip. */
static __always_inline __s64 to_correction(__s64 elapsed)
{
    return clamp(elapsed, -MAX_ELAPSED, MAX_ELAPSED) * TIMESTAMP_RATIO >> 7;
}

/*
 * Moves a timestamp by a correction of up to half an hour. The sign is handled apart, because BPF
 * has no signed division before Linux 6.6.
 */
static __always_inline __be64 shifted(__be64 timestamp, __s64 correction)
{
    __u64 size = ((__u64)magnitude(correction) << 7) / TIMESTAMP_RATIO;

    return bpf_cpu_to_be64(bpf_be64_to_cpu(timestamp) + (correction < 0 ? -size : size));
}

/*
 * Gives the reference timestamp to send when `timestamp` is changed to `moved`. Old clients refuse
 * a response whose reference timestamp is later than its other ones, and some servers set it only
 * just before them. So if `timestamp` moves back past the reference, the reference moves by as
 * much.
 */
static __always_inline __be64 keep_before(__be64 reference, __be64 timestamp, __be64 moved)
{
    if (!reference || elapsed(reference, timestamp) < 0 || elapsed(reference, moved) >= 0)
        return reference;
    return bpf_cpu_to_be64(bpf_be64_to_cpu(reference) + elapsed(timestamp, moved));
}
