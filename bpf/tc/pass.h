/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Decides which pass through a port's TC egress this is.
 *
 * A packet that ntptc sends to a queue or to the hold device comes back to the same hook, and so
 * does one that the operator redirects to an IFB. Taking such a packet for a new one would send it
 * round for ever. So the passes are told apart by two things that another TC program cannot
 * overwrite: a note in the per-CPU map `return_notes`, and skb->ingress_ifindex, which an IFB sets
 * to its own index.
 */
#pragma once

#include "ports.h"

enum pass {
    PASS_BEFORE_QUEUE, /* it is new, and the port has a queue for it */
    PASS_DIRECT,       /* it is new, and goes straight on to the port's qdisc */
    PASS_AFTER_QUEUE,
    PASS_AFTER_HOLD,
    PASS_AFTER_IFB, /* an IFB of the operator's has sent it here */
};

/* The low bits of an skb's address are zero, which leaves room for an enum pass. */
#define PASS_BITS 7ULL

static __always_inline __u64 *return_note_for(const struct __sk_buff *skb)
{
    __u32 index = hash_64(address_of(skb)) >> (64 - RETURN_NOTE_BITS);

    return bpf_map_lookup_elem(&return_notes, &index);
}

static __always_inline __u64 identify(const struct __sk_buff *skb, __u32 port_ifindex)
{
    return address_of(skb) ^ (__u64)port_ifindex << 32;
}

/*
 * Sends a packet back to its port. The kernel carries out a redirect at once, on the same CPU, so
 * a note left with the CPU is there when the port's hook runs. It also skips the nftables egress
 * hook for a packet that a TC program has redirected, so those rules meet the packet only once.
 */
static __always_inline int return_to_port(struct __sk_buff *skb, __u32 port_ifindex, enum pass pass)
{
    __u64 *note = return_note_for(skb);

    if (note)
        *note = identify(skb, port_ifindex) | pass;
    return bpf_redirect(port_ifindex, 0);
}

static __always_inline bool is_queue_running(const struct port *port)
{
    return port->queue_ifindex && is_running(port->queue_ifindex) &&
           is_running(port->relay_ifindex) && (!port->ifb_ifindex || is_running(port->ifb_ifindex));
}

/* A packet from an IFB is a clone with no socket, so it may be one that the router itself sent. */
static __always_inline bool may_come_from_ifb(const struct __sk_buff *skb)
{
    const struct device *source = find_device(skb->ingress_ifindex);

    return skb->ingress_ifindex && (!source || source->is_ifb);
}

/* Call it once for each run of the hook, since it uses up the note. `port` may be NULL. */
static __always_inline enum pass pass_of(const struct __sk_buff *skb, const struct port *port)
{
    __u64 *note = return_note_for(skb);

    if (note && (*note & ~PASS_BITS) == identify(skb, skb->ifindex)) {
        enum pass pass = *note & PASS_BITS;

        *note = 0;
        return pass;
    }

    /*
     * An IFB sets ingress_ifindex to its own index. A device that is not yet in `devices` may be a
     * new IFB, so its packets are not queued either.
     */
    if (skb->ingress_ifindex) {
        const struct device *source = find_device(skb->ingress_ifindex);

        if (!source)
            return PASS_DIRECT;
        if (source->is_ifb)
            return PASS_AFTER_IFB;
    }
    return port && is_queue_running(port) ? PASS_BEFORE_QUEUE : PASS_DIRECT;
}
