/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Carries an arrival time from XDP to TC ingress without XDP metadata, which many drivers lack.
 *
 * Both hooks see a batch of packets in the same order on the same CPU. So one FIFO for each CPU is
 * enough, and two identical packets get their own times. If TC does not find the time, for example
 * because RPS has moved the packet, it uses its own.
 */
#pragma once

#include "maps.h"
#include "packet/classify.h"

#define MAX_XDP_ARRIVAL_AGE_NS 4000000

/* NAT comes after both hooks, so the UDP header can help to tell senders apart. */
static __always_inline __u64 xdp_identity(const struct frame *frame, const struct pkt_info *pkt)
{
    const __u64 *udp = frame_at(frame, pkt->transport, sizeof(*udp));

    return fingerprint(frame, pkt) ^ (udp ? *udp : 0);
}

static __always_inline void push_xdp_arrival(__u64 identity, __u64 arrival_ns)
{
    struct xdp_arrivals *fifo = only_entry(&xdp_arrivals);

    if (!fifo)
        return;

    __u64 index = fifo->head++ % MAX_XDP_ARRIVALS;

    fifo->entries[index].identity = identity;
    fifo->entries[index].arrival_ns = arrival_ns;
    if (fifo->head - fifo->tail > MAX_XDP_ARRIVALS)
        fifo->tail++;
}

/* The time that XDP read for this packet, or else `now_ns`. */
__noinline __u64 pop_xdp_arrival(__u64 identity, __u64 now_ns)
{
    struct xdp_arrivals *fifo = only_entry(&xdp_arrivals);

    if (!fifo)
        return now_ns;

    __u64 position = fifo->tail;

#pragma nounroll
    for (int tried = 0; tried < MAX_XDP_ARRIVALS && position != fifo->head; tried++) {
        __u64 index = position++ % MAX_XDP_ARRIVALS;
        __u64 arrival_ns = fifo->entries[index].arrival_ns;

        if (now_ns - arrival_ns > MAX_XDP_ARRIVAL_AGE_NS) {
            fifo->tail = position;
        } else if (fifo->entries[index].identity == identity) {
            fifo->tail = position;
            return arrival_ns;
        }
    }
    return now_ns;
}

/*
 * Empties the FIFO. Packets that GRO has merged never take their entries, and a later identical
 * packet must not get one of those old times.
 */
static __always_inline void clear_xdp_arrivals(void)
{
    struct xdp_arrivals *fifo = only_entry(&xdp_arrivals);

    if (fifo)
        fifo->tail = fifo->head;
}
