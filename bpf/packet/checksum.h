/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * One's-complement arithmetic (RFC 1071, RFC 1624). The sum does not depend on byte order, so
 * words are added as they lie in memory.
 */
#pragma once

#include "packet/parse.h"

#define MAX_FINISHED_DATAGRAM 256

/*
 * Folds a sum below 2^47 into 16 bits. Adding a 32-bit word to itself rotated by 16 bits leaves the
 * sum of its two halves, carry included, in the upper half.
 */
static __always_inline __u16 csum_fold(__u64 sum)
{
    __u32 word = (sum & 0xffff) + (sum >> 16);

    return (word + (word << 16 | word >> 16)) >> 16;
}

static __always_inline __u64 sum64(__u64 words)
{
    return (words & 0xffffffff) + (words >> 32);
}

/* What a sum grows by when `before` is replaced with `after` at an even offset. */
static __always_inline __u64 sum_change(__u64 before, __u64 after)
{
    return sum64(~before) + sum64(after);
}

/* The new value of a checksum or complement that is to cancel `change`. */
static __always_inline __u16 cancel(__u16 word, __u16 change)
{
    return csum_fold((__u64)word + (__u16)~change);
}

/* RFC 768: zero means that there is no checksum, so a computed zero is sent as all ones. */
static __always_inline __u16 nonzero(__u16 checksum)
{
    return checksum ?: 0xffff;
}

static __always_inline __u64 sum_words(const void *start, const __u32 size)
{
    __u64 sum = 0;

#pragma unroll
    for (__u32 i = 0; i < size / 4; i++)
        sum += ((const __u32 *)start)[i];
    return sum;
}

/*
 * A sender on a virtual link leaves only the pseudo-header's sum in the checksum, and a mark in the
 * skb for a later device to finish it. An XDP redirect drops that mark, so the work falls to us.
 * Returns false if the checksum is unfinished and the datagram too long to sum here.
 */
static __always_inline bool finish_checksum(const struct frame *frame, const struct pkt_info *pkt,
                                            __u64 address_sum)
{
    struct udphdr *udp = frame_at(frame, pkt->transport, sizeof(*udp));

    if (!udp)
        return false;
    if (likely(udp->check != csum_fold(address_sum + bpf_htons(IPPROTO_UDP) + udp->len)))
        return true;

    __u64 length = pkt->end - pkt->transport, sum = 0;

    if (length > MAX_FINISHED_DATAGRAM || length % 4)
        return false;
#pragma nounroll
    for (__u64 done = 0; done < MAX_FINISHED_DATAGRAM; done += 4) {
        barrier_var(length);
        if (done == length)
            break;

        const __u32 *word = frame_at(frame, pkt->transport + done, sizeof(*word));
        if (!word)
            return false;
        sum += *word;
    }
    udp->check = nonzero(~csum_fold(sum));
    return true;
}
