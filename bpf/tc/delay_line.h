/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Predicts how long a held packet would sleep in a delay line.
 *
 * A delay line is an htb class with a low rate. After sending a packet, it pauses for as long as
 * that packet would take at this rate. So a new packet sleeps for the rest of the current pause,
 * and then for the pause of each packet that is ahead of it.
 */
#pragma once

#include "maps.h"

#define TIMER_LATENCY_NS 50000 /* how late htb's timer usually fires, for each packet */
/* If a line has been free this long and nothing has come out, its packets were dropped. */
#define SILENCE_NS 100000000

/* The time by which the packet delays the next one. */
static __always_inline __u64 line_time_ns(const struct __sk_buff *skb, enum delay_line_name name)
{
    return (__u64)skb->len * (name == SLOW_LINE ? SLOW_LINE_NS_PER_OCTET : FAST_LINE_NS_PER_OCTET) +
           TIMER_LATENCY_NS;
}

/* Accounts for a packet that has come out of a delay line, and for any dropped ahead of it. */
static __always_inline void leave_line(const struct __sk_buff *skb, struct hold_state *hold,
                                       struct lap *lap, __u64 now_ns)
{
#pragma unroll
    for (int name = 0; name < DELAY_LINES; name++) {
        struct delay_line *line = &hold->lines[name];

        if (!(lap->in_lines & 1 << name))
            continue;
        line->free_ns = now_ns + line_time_ns(skb, name);
        if (line->left_ns < lap->entered_ns)
            line->left_ns = lap->entered_ns;
    }
    lap->in_lines = 0;
}

/* Selects a delay line, if the packet will be back from it within `spare_ns`. */
static __always_inline bool enter_line(struct __sk_buff *skb, struct hold_state *hold,
                                       enum delay_line_name name, struct lap *lap, __u64 now_ns,
                                       __s64 spare_ns)
{
    struct delay_line *line = &hold->lines[name];
    __s64 busy_ns = line->free_ns - now_ns;

    if (busy_ns < -SILENCE_NS) {
        line->left_ns = line->entered_ns;
        line->free_ns = now_ns;
    }
    if ((busy_ns > 0 ? busy_ns : 0) + (__s64)(line->entered_ns - line->left_ns) >= spare_ns)
        return false;

    __u64 own_ns = line_time_ns(skb, name);

    lap->entered_ns = __sync_fetch_and_add(&line->entered_ns, own_ns) + own_ns;
    lap->in_lines = 1 << name;
    skb->priority = name == SLOW_LINE ? CLASS_SLOW_LINE : CLASS_FAST_LINE;
    return true;
}
