/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Carries an arrival time from XDP to TC ingress without XDP metadata, which many drivers lack.
 *
 * Both hooks see a batch of packets in the same order on the same CPU, so a queue a CPU serves, and
 * two identical packets get their own times. Where the time is not found, because RPS has moved the
 * packet for one, TC reads the clock itself.
 */
#pragma once

#include "classify.h"

#define HANDOFF_SLOTS 64 /* a NAPI batch */
#define HANDOFF_MAX_AGE_NS 4000000

struct handoff {
    __u64 head;
    __u64 tail;
    struct {
        __u64 identity;
        __u64 arrival_ns;
    } slots[HANDOFF_SLOTS];
};

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct handoff);
} handoffs SEC(".maps");

static __always_inline struct handoff *this_handoff(void)
{
    __u32 zero = 0;

    return bpf_map_lookup_elem(&handoffs, &zero);
}

/* NAT comes after both hooks, so the UDP header can help to tell senders apart. */
static __always_inline __u64 handoff_identity(const struct frame *frame,
                                              const struct message *message)
{
    const __u64 *udp = frame_at(frame, message->transport, sizeof(*udp));

    return fingerprint(frame, message) ^ (udp ? *udp : 0);
}

static __always_inline void hand_off(__u64 identity, __u64 arrival_ns)
{
    struct handoff *queue = this_handoff();

    if (!queue)
        return;

    __u64 index = queue->head++ % HANDOFF_SLOTS;

    queue->slots[index].identity = identity;
    queue->slots[index].arrival_ns = arrival_ns;
    if (queue->head - queue->tail > HANDOFF_SLOTS)
        queue->tail++;
}

/* The time that XDP read for this packet, or else `now_ns`. Global, to be verified only once. */
__noinline __u64 pick_up_handoff(__u64 identity, __u64 now_ns)
{
    struct handoff *queue = this_handoff();

    if (!queue)
        return now_ns;

    __u64 position = queue->tail;

#pragma nounroll
    for (int tried = 0; tried < HANDOFF_SLOTS && position != queue->head; tried++) {
        __u64 index = position++ % HANDOFF_SLOTS;
        __u64 arrival_ns = queue->slots[index].arrival_ns;

        if (now_ns - arrival_ns > HANDOFF_MAX_AGE_NS) {
            queue->tail = position;
        } else if (queue->slots[index].identity == identity) {
            queue->tail = position;
            return arrival_ns;
        }
    }
    return now_ns;
}

/* Packets that GRO has merged never pick up their times, and no later twin may. */
static __always_inline void drop_handoffs(void)
{
    struct handoff *queue = this_handoff();

    if (queue)
        queue->tail = queue->head;
}
