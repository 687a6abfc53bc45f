/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Carries a packet's arrival from TC ingress to TC egress.
 *
 * The facts go into a ticket in a ring, and the skb holds only the ticket's number. Nothing is
 * written into the packet, so nothing can leak onto a wire, and NAT cannot break the link.
 *
 * The number rides in the low bits of a monotonic delivery time, which survives routing, bridging,
 * cloning and an IFB. The high bits are those of the recent past: fq sends the packet at once, and
 * the whole value tells our ticket from an older one or from a time that somebody else has set.
 *
 * The kernel allows a delivery time only on an skb whose protocol is IP. For the others, such as
 * double-tagged frames, the number rides in tc_index and the message's fingerprint is the proof.
 */
#pragma once

#include "cpu.h"
#include "wire.h"

#define TICKETS (1 << 16)
#define TICKETS_PER_CLAIM 64
#define FINGERPRINT_PROOF (1ULL << 63) /* a bit that no delivery time has */

enum ticket_flag {
    TICKET_ARRIVED = 1 << 0,       /* the packet came in by a managed port */
    TICKET_COUNTED = 1 << 1,       /* a port higher up the egress stack has dealt with it */
    TICKET_MET_ROLE = 1 << 2,      /* a port with a role has dealt with its arrival */
    TICKET_PLAIN_REQUEST = 1 << 3, /* a stock client's, which came in by a `clients` port */
    TICKET_ANSWER = 1 << 4,        /* to a request that a `servers` port remembered; see origin_* */
    TICKET_OWED_FIELD = 1 << 5,    /* and that request had a field */
    TICKET_ROLE_DONE = 1 << 6,     /* a port higher up the egress stack had a role */
};

struct ticket {
    __u64 arrival_ns; /* CLOCK_MONOTONIC, less calibration */
    __s64 origin_correction;
    __u32 egress_ifindex; /* a stacked port that has left its work to the one below, or 0 */
    enum ticket_flag flags;
    __u16 ingress_id;
    __u16 origin_id;
};

struct ticket_slot {
    __u64 proof;
    struct ticket ticket;
};

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, TICKETS);
    __type(key, __u32);
    __type(value, struct ticket_slot);
} tickets SEC(".maps");

/* CPUs claim runs of numbers from this counter, so they seldom write to a shared cache line. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u64);
} tickets_claimed SEC(".maps");

static __always_inline __u32 draw_number(struct cpu *cpu)
{
    __u32 zero = 0;
    __u64 *claimed = bpf_map_lookup_elem(&tickets_claimed, &zero);

    if (!claimed)
        return 0;

    __u64 number = cpu->next_ticket;

    /* A quiet CPU gives up its run before busier ones come round the ring to it. */
    if (unlikely(number % TICKETS_PER_CLAIM == 0 || *claimed - number > TICKETS / 4)) {
        number = __sync_fetch_and_add(claimed, TICKETS_PER_CLAIM);
        if (number % TICKETS == 0)
            number++; /* a tc_index of 0 means none */
    }
    cpu->next_ticket = number + 1;
    return number % TICKETS;
}

static __always_inline bool takes_delivery_time(const struct __sk_buff *skb)
{
    return skb->protocol == bpf_htons(ETH_P_IP) || skb->protocol == bpf_htons(ETH_P_IPV6);
}

static __always_inline void give_ticket(struct __sk_buff *skb, struct cpu *cpu,
                                        const struct ticket *ticket, __u64 now_ns,
                                        __u64 fingerprint)
{
    __u32 number = draw_number(cpu);
    struct ticket_slot *slot = bpf_map_lookup_elem(&tickets, &number);

    if (!slot)
        return;

    __u64 proof;

    if (likely(takes_delivery_time(skb))) {
        proof = (now_ns - TICKETS) / TICKETS * TICKETS + number;
        bpf_skb_set_tstamp(skb, proof, BPF_SKB_TSTAMP_DELIVERY_MONO);
    } else {
        proof = fingerprint | FINGERPRINT_PROOF;
        skb->tc_index = number;
    }
    slot->proof = proof;
    barrier();
    slot->ticket = *ticket;
}

/* The proof is checked after the copy, and changed before a rewrite, so a copy is never a mix. */
static __always_inline bool copy_ticket(__u32 number, __u64 proof, struct ticket *ticket)
{
    const struct ticket_slot *slot = bpf_map_lookup_elem(&tickets, &number);

    if (!slot)
        return false;
    *ticket = slot->ticket;
    barrier();
    return slot->proof == proof;
}

/* Takes the packet's ticket off it. The slot stays, as the other copies of a flood need it too. */
static __always_inline bool take_ticket(struct __sk_buff *skb, __u64 fingerprint,
                                        struct ticket *ticket)
{
    __u64 time = skb->tstamp;

    if (likely(time && copy_ticket(time % TICKETS, time, ticket))) {
        /* Once tags have been pushed the time cannot be unset, but it can be made long past. */
        if (bpf_skb_set_tstamp(skb, 0, BPF_SKB_TSTAMP_UNSPEC))
            skb->tstamp = 1;
        return true;
    }
    if (skb->tc_index && copy_ticket(skb->tc_index, fingerprint | FINGERPRINT_PROOF, ticket)) {
        skb->tc_index = 0;
        return true;
    }
    *ticket = (struct ticket){};
    return false;
}
