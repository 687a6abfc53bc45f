// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The entry points. None ever drops a packet, and the TC ones return TC_ACT_UNSPEC so that the
 * filters after them still run.
 */
#include <linux/pkt_cls.h>

#include "tc.h"
#include "xdp.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

const volatile struct shared_enums shared_enums = {};

#define TC_PROGRAM(name, link, handle)                                                             \
    SEC("tc") int name(struct __sk_buff *skb)                                                      \
    {                                                                                              \
        struct message message;                                                                    \
                                                                                                   \
        if (unlikely(is_timing(skb, link, &message)))                                              \
            handle(skb, &message);                                                                 \
        return TC_ACT_UNSPEC;                                                                      \
    }

TC_PROGRAM(ntptc_in, LINK_ETHERNET, arrive)
TC_PROGRAM(ntptc_out, LINK_ETHERNET, depart)
TC_PROGRAM(ntptc_in_l3, LINK_NONE, arrive)
TC_PROGRAM(ntptc_out_l3, LINK_NONE, depart)

/* The classifier of the redirect to a port's queue: -1 is a match. */
#define QUEUE_CLASSIFIER(name, link)                                                               \
    SEC("tc") int name(struct __sk_buff *skb)                                                      \
    {                                                                                              \
        struct message message;                                                                    \
                                                                                                   \
        return is_own(skb) && parse_skb(skb, link, &message) == PARSED_TIMING ? 0 : -1;            \
    }

QUEUE_CLASSIFIER(ntptc_queue, LINK_ETHERNET)
QUEUE_CLASSIFIER(ntptc_queue_l3, LINK_NONE)

SEC("xdp.frags") int ntptc_xdp_in(struct xdp_md *ctx)
{
    struct frame frame = frame_of_xdp(ctx);
    struct message message;

    if (unlikely(parse_ethernet(&frame, &message) == PARSED_TIMING))
        return arrive_in_xdp(ctx, &message);
    return XDP_PASS;
}

SEC("xdp.frags/devmap") int ntptc_xdp_out(struct xdp_md *ctx)
{
    depart_in_xdp(ctx);
    return XDP_PASS;
}
