/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Takes a response past the operator's download shaper.
 *
 * Such a shaper is on an IFB, to which an ingress filter redirects everything. ntptc can correct a
 * plain response for its wait there, but not one that must stay unchanged, nor one for the router's
 * own daemon. TC ingress marks those, and a filter just before the redirect accepts them. Both run
 * in one pass on one CPU, so the mark is kept with the CPU and nothing is put on the skb.
 */
#pragma once

#include "maps.h"

/*
 * Identifies an skb. The address alone would not do: a marked skb may be dropped before it reaches
 * the filter, and its memory used for another packet.
 */
static __always_inline __u64 bypass_mark_of(const struct __sk_buff *skb)
{
    return address_of(skb) ^ ((__u64)skb->ifindex << 32 | skb->len);
}

static __always_inline void mark_for_bypass(const struct __sk_buff *skb)
{
    struct cpu_state *cpu = only_entry(&cpu_states);

    if (cpu)
        cpu->bypass_mark = bypass_mark_of(skb);
}

static __always_inline bool take_bypass_mark(const struct __sk_buff *skb)
{
    struct cpu_state *cpu = only_entry(&cpu_states);

    if (likely(!cpu || cpu->bypass_mark != bypass_mark_of(skb)))
        return false;
    cpu->bypass_mark = 0;
    return true;
}
