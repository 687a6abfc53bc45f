/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Predicts how long a held packet would sleep in a delay line.
 *
 * A delay line is an htb class, which sends a packet once the one before it has had its time at the
 * line's rate. So a packet sleeps until the line is free, and then for all that are ahead of it.
 */
#pragma once

#include "maps.h"

#define TIMER_LATENCY_NS 50000 /* the usual lateness, which adds up along a delay line */
/* If nothing has come out this long after the line was free, what went in has been dropped. */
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

/* Selects the slowest delay line from which the packet will be back within `spare_ns`, if any. */
static __always_inline bool enter_line(struct __sk_buff *skb, struct hold_state *hold,
                                       struct lap *lap, __u64 now_ns, __s64 spare_ns)
{
#pragma unroll
    for (int name = 0; name < DELAY_LINES; name++) {
        struct delay_line *line = &hold->lines[name];
        __s64 busy_ns = line->free_ns - now_ns;

        if (busy_ns < -SILENCE_NS) {
            line->left_ns = line->entered_ns;
            line->free_ns = now_ns;
        }
        if ((busy_ns > 0 ? busy_ns : 0) + (__s64)(line->entered_ns - line->left_ns) >= spare_ns)
            continue;

        __u64 own_ns = line_time_ns(skb, name);

        lap->entered_ns = __sync_fetch_and_add(&line->entered_ns, own_ns) + own_ns;
        lap->in_lines = 1 << name;
        skb->priority = name == SLOW_LINE ? CLASS_SLOW_LINE : CLASS_FAST_LINE;
        return true;
    }
    return false;
}
