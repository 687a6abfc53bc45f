/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Adds the Correction Field to a packet, or takes it off.
 *
 * bpf_skb_change_tail() can refuse: for want of memory, or for an encapsulated or very long skb.
 * Once it has succeeded the skb is linear and writable, and no later write can fail. So it always
 * comes first, and a packet is never left half changed.
 */
#pragma once

#include "tc/skb.h"

#define FIELD_LENGTH ((int)sizeof(struct correction_field))
#define MOVE_CHUNK 32
#define MAX_MOVE_CHUNKS 64

static __always_inline __be16 lengthen(struct __sk_buff *skb, __u32 offset, int octets,
                                       __be16 *before)
{
    bpf_skb_load_bytes(skb, offset, before, sizeof(*before));
    return bpf_htons(bpf_ntohs(*before) + octets);
}

/* Updates the headers of a datagram that has grown by `octets`, and its sum by `change`. */
static __always_inline void fix_lengths(struct __sk_buff *skb, struct pkt_info *pkt, int octets,
                                        __u16 change)
{
    __u32 offset = pkt->network + (pkt->ipv6 ? offsetof(struct ipv6hdr, payload_len)
                                             : offsetof(struct iphdr, tot_len));
    __be16 before = 0, after = lengthen(skb, offset, octets, &before);

    bpf_skb_store_bytes(skb, offset, &after, sizeof(after), 0);
    if (!pkt->ipv6)
        bpf_l3_csum_replace(skb, pkt->network + offsetof(struct iphdr, check), before, after,
                            sizeof(after));

    if (pkt->pppoe) {
        offset = pkt->network - sizeof(struct pppoe_header) + offsetof(struct pppoe_header, length);
        after = lengthen(skb, offset, octets, &before);
        bpf_skb_store_bytes(skb, offset, &after, sizeof(after), 0);
    }

    /*
     * The UDP length is in the checksum twice: in the UDP header and in the pseudo-header. They are
     * updated apart, because with checksum offload only the pseudo-header has been summed so far.
     */
    offset = pkt->transport + offsetof(struct udphdr, len);
    after = lengthen(skb, offset, octets, &before);
    rewrite(skb, pkt, offset, &after, sizeof(after),
            csum_fold((__u64)change + (__u16)~before + after));
    bpf_l4_csum_replace(skb, pkt->transport + offsetof(struct udphdr, check), before, after,
                        sizeof(after) | BPF_F_PSEUDO_HDR | BPF_F_MARK_MANGLED_0);
    pkt->end += octets;
    pkt->ip_end += octets;
}

/* Appends a field. It must also fit the MTU of `upper_ifindex`, unless that is 0. */
__noinline int add_field(struct __sk_buff *skb, struct pkt_info *pkt,
                         const struct correction_field *field, __u32 upper_ifindex)
{
    __u32 mtu = 0, upper_mtu = 0;

    if (!pkt || !field || pkt->end != skb->len || skb->len > MAX_OFFSET - FIELD_LENGTH)
        return RESULT_NO_ROOM;
    if (bpf_check_mtu(skb, 0, &mtu, FIELD_LENGTH, 0) ||
        (upper_ifindex && bpf_check_mtu(skb, upper_ifindex, &upper_mtu, FIELD_LENGTH, 0)))
        return RESULT_NO_ROOM;
    if (bpf_skb_change_tail(skb, skb->len + FIELD_LENGTH, 0))
        return RESULT_NO_MEMORY;

    bpf_skb_store_bytes(skb, pkt->end, field, sizeof(*field), 0);
    pkt->correction = pkt->end + offsetof(struct correction_field, transit);
    pkt->covered = sizeof(struct transit_part);
    fix_lengths(skb, pkt, FIELD_LENGTH, csum_fold(sum_words(field, sizeof(*field))));
    return CORRECTABLE;
}

/* Moves all that follows `offset` down by the length of a field. */
__noinline int move_down(struct __sk_buff *skb, __u64 offset)
{
    __u8 chunk[MOVE_CHUNK];

#pragma nounroll
    for (int moved = 0; moved < MAX_MOVE_CHUNKS; moved++, offset += MOVE_CHUNK) {
        __s64 size = skb->len - offset;

        if (size > MOVE_CHUNK)
            size = MOVE_CHUNK;
        barrier_var(size);
        if (size <= 0)
            break;
        bpf_skb_load_bytes(skb, offset, chunk, size);
        bpf_skb_store_bytes(skb, offset - FIELD_LENGTH, chunk, size, 0);
    }
    return 0;
}

/* Cuts out the field that ends at `end`. Returns false, having changed nothing, if it cannot. */
static __always_inline bool cut_field(struct __sk_buff *skb, __u64 end)
{
    __u64 following = skb->len - end;

    if (!following)
        return bpf_skb_change_tail(skb, skb->len - FIELD_LENGTH, 0) == 0;
    if (following > MOVE_CHUNK * MAX_MOVE_CHUNKS)
        return false;

    /* Trimming discards the last octets before they have been moved, so they are saved. */
    __u8 last[FIELD_LENGTH] = {};
    __s64 saved = following < FIELD_LENGTH ? following : FIELD_LENGTH;

    /* Older verifiers learn a lower bound from a signed comparison, but not from `!= 0`. */
    barrier_var(saved);
    if (saved <= 0 || bpf_skb_load_bytes(skb, skb->len - saved, last, saved) ||
        bpf_skb_change_tail(skb, skb->len - FIELD_LENGTH, 0))
        return false;
    move_down(skb, end);
    bpf_skb_store_bytes(skb, skb->len - saved, last, saved, 0);
    return true;
}

/* Takes the message's field off, into `field`. Returns false if it has to be left on. */
__noinline int remove_field(struct __sk_buff *skb, struct pkt_info *pkt,
                            struct correction_field *field)
{
    if (!pkt || !field)
        return false;

    __u64 start = pkt->correction - offsetof(struct correction_field, transit);

    /* A short field is legal only with another after it: at the end it would pass for a MAC. */
    if (start + FIELD_LENGTH == pkt->end && pkt->after_short_field)
        return false;
    if (bpf_skb_load_bytes(skb, start, field, sizeof(*field)) ||
        !cut_field(skb, start + FIELD_LENGTH))
        return false;
    fix_lengths(skb, pkt, -FIELD_LENGTH, ~csum_fold(sum_words(field, sizeof(*field))));
    pkt->correction = 0;
    return true;
}
