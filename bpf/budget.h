/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Rate limits, by the generic cell rate algorithm. It acts as a token bucket, but its whole state
 * is one time: until when the budget is "booked". Each piece of work moves that time forward by its
 * cost, and work is refused while that time is more than a burst ahead of the present.
 */
#pragma once

#include "base.h"

/* Each CPU sends the daemon at most 1,000 samples of each kind a second, in bursts of 1,000. */
#define SAMPLE_COST_NS 1000000
#define SAMPLE_BURST_NS NS_PER_SECOND

/*
 * Books work that uses up `cost_ns` of a budget, unless it is already booked for more than
 * `burst_ns` ahead. CPUs that race may lose a booking, which makes the limit only a little looser.
 */
static __always_inline bool spend(__u64 *booked_until_ns, __u64 now_ns, __u64 cost_ns,
                                  __u64 burst_ns)
{
    __u64 start_ns = *booked_until_ns > now_ns ? *booked_until_ns : now_ns;

    if (start_ns - now_ns > burst_ns)
        return false;
    *booked_until_ns = start_ns + cost_ns;
    return true;
}

/*
 * Like spend(), but never refuses. Returns how far ahead of now the budget is then booked, which is
 * capped at `most_ns`.
 */
static __always_inline __u64 owe(__u64 *booked_until_ns, __u64 now_ns, __u64 cost_ns, __u64 most_ns)
{
    __u64 owed_ns = (*booked_until_ns > now_ns ? *booked_until_ns - now_ns : 0) + cost_ns;

    if (owed_ns > most_ns)
        owed_ns = most_ns;
    *booked_until_ns = now_ns + owed_ns;
    return owed_ns;
}
