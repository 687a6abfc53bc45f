/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The data path's part in ntptc's own shaper, which a port has with `queue.rate`.
 *
 * A wait in the modem cannot be measured, so a timing packet has to do its waiting in the router.
 * The shaper is an htb that sends a packet only when the one before it has left the wire, and it
 * has a class for timing packets that goes first.
 */
#pragma once

#include "budget.h"
#include "maps.h"

/* Timing packets go first for up to a twentieth of the rate, and in bursts of 10 ms of the link. */
#define PRIORITY_SHARE 20
#define PRIORITY_BURST_NS (PRIORITY_SHARE * 10000000ULL)
/* Above 400 Mbit/s a full packet takes under 30 µs, which is not worth a clock read for each. */
#define MIN_TRACKED_PS_PER_OCTET 20000

static __always_inline struct shaper_state *shaper_of(const struct port *port)
{
    __u32 ifindex = port->queue_ifindex;
    struct shaper_state *shaper = bpf_map_lookup_elem(&shapers, &ifindex);

    if (likely(shaper))
        return shaper;
    bpf_map_update_elem(&shapers, &ifindex, &(struct shaper_state){}, BPF_NOEXIST);
    return bpf_map_lookup_elem(&shapers, &ifindex);
}

static __always_inline __u64 wire_time_ns(const struct __sk_buff *skb, const struct port *port)
{
    return (__u64)skb->len * port->shaper_ps_per_octet / 1000;
}

/* Beyond its share, a flood on a timing port waits with all other traffic. */
static __always_inline bool may_go_first(const struct __sk_buff *skb, const struct port *port,
                                         __u64 now_ns)
{
    struct shaper_state *shaper = shaper_of(port);

    return shaper && spend(&shaper->priority_booked_ns, now_ns,
                           PRIORITY_SHARE * wire_time_ns(skb, port), PRIORITY_BURST_NS);
}

/*
 * Called for every packet that comes out of the shaper. This follows the shaper's token bucket:
 * after a pause or a late timer, the next packet comes early by up to the burst.
 */
static __always_inline void note_wire_busy(const struct __sk_buff *skb, const struct port *port)
{
    if (port->shaper_ps_per_octet < MIN_TRACKED_PS_PER_OCTET)
        return;

    struct shaper_state *shaper = shaper_of(port);

    if (!shaper)
        return;

    __u64 now_ns = bpf_ktime_get_ns();
    __s64 late_ns = clamp(now_ns - shaper->wire_free_ns, 0, port->shaper_burst_ns);

    shaper->wire_free_ns = now_ns - late_ns + wire_time_ns(skb, port);
}

/* When the shaper will take the wire for free and send its next packet, or 0 if that is not known.
 */
static __always_inline __u64 wire_free_time(const struct port *port)
{
    const struct shaper_state *shaper = port->shaper_ps_per_octet ? shaper_of(port) : NULL;

    return shaper ? shaper->wire_free_ns : 0;
}
