/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A bounds-checked view of a packet, the same at TC and XDP. */
#pragma once

#include "base.h"

/* The verifier tracks packet offsets below 65536; this leaves room for what is read there. */
#define MAX_OFFSET 0xff00

struct frame {
    void *data;
    void *data_end; /* of the linear part */
    __u64 length;   /* of the whole packet */
};

/* The `size` octets at `offset`, or NULL if they are not all in the linear part. */
static __always_inline void *frame_at(const struct frame *frame, __u64 offset, __u64 size)
{
    /*
     * Without the barriers, the compiler may check one register and then use a copy, which the
     * verifier takes to be unchecked.
     */
    if (!__builtin_constant_p(offset)) {
        barrier_var(offset);
        if (offset > MAX_OFFSET)
            return NULL;
    }
    void *start = frame->data + offset;
    barrier_var(start);
    return start + size <= frame->data_end ? start : NULL;
}

/* Volatile, so that the compiler emits the plain 32-bit load that the verifier rewrites. */
#define CONTEXT_POINTER(ctx, member) ((void *)(long)*(volatile __u32 *)&(ctx)->member)

static __always_inline struct frame frame_of_skb(const struct __sk_buff *skb)
{
    return (struct frame){CONTEXT_POINTER(skb, data), CONTEXT_POINTER(skb, data_end), skb->len};
}

/* Of a multi-buffer packet only the first buffer is seen; the rest is left to TC. */
static __always_inline struct frame frame_of_xdp(const struct xdp_md *ctx)
{
    void *data = CONTEXT_POINTER(ctx, data), *data_end = CONTEXT_POINTER(ctx, data_end);

    return (struct frame){data, data_end, data_end - data};
}
