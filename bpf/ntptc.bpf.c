// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The entry points. None ever drops a packet, and the TC ones return TC_ACT_UNSPEC so that the
 * filters after them still run.
 */
#include <linux/pkt_cls.h>

#include "express.h"
#include "xdp.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

const volatile struct shared_enums shared_enums = {};

/* The general way is a function of its own, so that other traffic does not pay for its frame. */
#define TC_PROGRAM(name, link, handle)                                                             \
    __noinline int name##_general(struct __sk_buff *skb)                                           \
    {                                                                                              \
        struct message message = {};                                                               \
                                                                                                   \
        return is_timing(skb, link, &message) && handle(skb, &message);                            \
    }                                                                                              \
                                                                                                   \
    SEC("tc") int name(struct __sk_buff *skb)                                                      \
    {                                                                                              \
        struct frame frame = frame_of_skb(skb);                                                    \
        enum glance glance = link == LINK_ETHERNET ? glance_at(&frame) : GLANCE_UNSURE;            \
                                                                                                   \
        if (unlikely(glance != GLANCE_OTHER) &&                                                    \
            (glance == GLANCE_UNSURE || !handle##_express(skb, glance)))                           \
            name##_general(skb);                                                                   \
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
        const struct port *port = find_port(skb->ifindex);                                         \
        struct message message = {};                                                               \
                                                                                                   \
        if (!port || !has_running_queue(port))                                                     \
            return 0;                                                                              \
        return is_own(skb) && parse_skb(skb, link, &message) == PARSED_TIMING ? 0 : -1;            \
    }

QUEUE_CLASSIFIER(ntptc_queue, LINK_ETHERNET)
QUEUE_CLASSIFIER(ntptc_queue_l3, LINK_NONE)

SEC("xdp.frags") int ntptc_xdp_in(struct xdp_md *ctx)
{
    struct frame frame = frame_of_xdp(ctx);
    enum glance glance = glance_at(&frame);

    if (likely(glance == GLANCE_OTHER))
        return XDP_PASS;
    if (glance == GLANCE_IPV4 ? forward_usual_ipv4(ctx)
                              : glance == GLANCE_IPV6 && forward_usual_ipv6(ctx))
        return XDP_REDIRECT;
    return arrive_in_xdp(ctx);
}

SEC("xdp.frags/devmap") int ntptc_xdp_out(struct xdp_md *ctx)
{
    depart_in_xdp(ctx);
    return XDP_PASS;
}
