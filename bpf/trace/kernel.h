/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the tracepoint programs read of the kernel's structs. libbpf finds each member's place. */
#pragma once

#include "base.h"
#include "state.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct sock {
    unsigned short sk_protocol;
};

struct sk_buff {
    struct sock *sk;
    long long tstamp;
    int skb_iif;
    unsigned int len;
    unsigned int data_len;
    unsigned int tail;
    unsigned char *head;
    unsigned char *data;
};

struct ns_common {
    unsigned int inum;
};

struct net {
    struct ns_common ns;
};

typedef struct {
    struct net *net;
} possible_net_t;

struct rtnl_link_ops {
    const char *kind;
};

struct net_device {
    const struct rtnl_link_ops *rtnl_link_ops; /* NULL for a card */
    possible_net_t nd_net;
    int ifindex;
    unsigned long state;
    unsigned char lower_level; /* 1 for a device with none below it */
};

struct netdev_queue {
    struct net_device *dev;
};

struct Qdisc {
    struct netdev_queue *dev_queue;
};

#pragma clang attribute pop

/* The eight octets that end at this offset of the skb's buffer. */
static __always_inline __u64 octets_before(const struct sk_buff *skb, __u32 end)
{
    __u64 octets = 0;

    bpf_probe_read_kernel(&octets, sizeof(octets), skb->head + end - sizeof(octets));
    return octets;
}

static __always_inline __u64 sample_before(const struct sk_buff *skb, __u32 end)
{
    return octets_before(skb, end - SAMPLE_SPAN + 8) + octets_before(skb, end);
}
