/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Adds the Correction Field to a packet, or takes it off. Only the first write can fail, for want
 * of memory to unshare the skb, so a packet is never left half changed.
 */
#pragma once

#include "skb.h"

#define FIELD_LENGTH ((int)sizeof(struct correction_field))
#define MOVE_CHUNK 32
#define MAX_MOVE_CHUNKS 64

static __always_inline __be16 lengthen(struct __sk_buff *skb, __u32 offset, int octets,
                                       __be16 *before)
{
    bpf_skb_load_bytes(skb, offset, before, sizeof(*before));
    return bpf_htons(bpf_ntohs(*before) + octets);
}

/* Brings the headers in line with a datagram that has grown by `octets`, and its sum by `change`.
 */
static __always_inline void fix_lengths(struct __sk_buff *skb, struct message *message, int octets,
                                        __u16 change)
{
    __u32 offset = message->network + (message->ipv6 ? offsetof(struct ipv6hdr, payload_len)
                                                     : offsetof(struct iphdr, tot_len));
    __be16 before = 0, after = lengthen(skb, offset, octets, &before);

    bpf_skb_store_bytes(skb, offset, &after, sizeof(after), 0);
    if (!message->ipv6)
        bpf_l3_csum_replace(skb, message->network + offsetof(struct iphdr, check), before, after,
                            sizeof(after));

    /* The length is summed twice. Offload has yet to sum the header, but not the pseudo-header. */
    offset = message->transport + offsetof(struct udphdr, len);
    after = lengthen(skb, offset, octets, &before);
    rewrite(skb, message, offset, &after, sizeof(after),
            fold((__u64)change + (__u16)~before + after));
    bpf_l4_csum_replace(skb, message->transport + offsetof(struct udphdr, check), before, after,
                        sizeof(after) | BPF_F_PSEUDO_HDR | BPF_F_MARK_MANGLED_0);
    message->end += octets;
    message->ip_end += octets;
}

/* Appends a field. It must also fit the MTU of `upper_ifindex`, unless that is 0. */
__noinline int add_field(struct __sk_buff *skb, struct message *message,
                         const struct correction_field *field, __u32 upper_ifindex)
{
    __u32 mtu = 0, upper_mtu = 0;

    if (!message || !field || message->end != skb->len || skb->len > MAX_OFFSET - FIELD_LENGTH)
        return RESULT_NO_ROOM;
    if (bpf_check_mtu(skb, 0, &mtu, FIELD_LENGTH, 0) ||
        (upper_ifindex && bpf_check_mtu(skb, upper_ifindex, &upper_mtu, FIELD_LENGTH, 0)))
        return RESULT_NO_ROOM;
    if (bpf_skb_change_tail(skb, skb->len + FIELD_LENGTH, 0))
        return RESULT_NO_MEMORY;

    bpf_skb_store_bytes(skb, message->end, field, sizeof(*field), 0);
    message->correction = message->end + offsetof(struct correction_field, transit);
    message->covered = sizeof(struct transit_part);
    fix_lengths(skb, message, FIELD_LENGTH, fold(sum_words(field, sizeof(*field))));
    return CORRECTABLE;
}

/* Moves all that follows `offset` down over the field before it. */
__noinline int close_gap(struct __sk_buff *skb, __u64 offset)
{
    __u8 chunk[MOVE_CHUNK];

    if (skb->len - offset > MOVE_CHUNK * MAX_MOVE_CHUNKS)
        return false;
#pragma nounroll
    for (int moved = 0; moved < MAX_MOVE_CHUNKS; moved++, offset += MOVE_CHUNK) {
        __s64 size = skb->len - offset;

        if (size > MOVE_CHUNK)
            size = MOVE_CHUNK;
        barrier_var(size);
        if (size <= 0)
            break;
        if (bpf_skb_load_bytes(skb, offset, chunk, size) ||
            bpf_skb_store_bytes(skb, offset - FIELD_LENGTH, chunk, size, 0))
            return false;
    }
    return true;
}

/* Takes the message's field off, into `field`. Returns false if it has to stay. */
__noinline int remove_field(struct __sk_buff *skb, struct message *message,
                            struct correction_field *field)
{
    if (!message || !field)
        return false;

    __u64 start = message->correction - offsetof(struct correction_field, transit);

    /* A short field is legal only with another after it: at the end it would pass for a MAC. */
    if (start + FIELD_LENGTH == message->end && message->after_short_field)
        return false;
    if (bpf_skb_load_bytes(skb, start, field, sizeof(*field)) ||
        !close_gap(skb, start + FIELD_LENGTH) ||
        bpf_skb_change_tail(skb, skb->len - FIELD_LENGTH, 0))
        return false;
    fix_lengths(skb, message, -FIELD_LENGTH, ~fold(sum_words(field, sizeof(*field))));
    message->correction = 0;
    return true;
}
