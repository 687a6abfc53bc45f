// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The yardsticks for ntptc's programs, and harnesses that take one packet through two programs. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#define KIND(kind, section, context, verdict)                                                      \
    SEC(section) int kind##_empty(context *ctx __attribute__((unused)))                            \
    {                                                                                              \
        return verdict;                                                                            \
    }                                                                                              \
                                                                                                   \
    SEC(section) int kind##_clock_twice(context *ctx __attribute__((unused)))                      \
    {                                                                                              \
        bpf_ktime_get_ns();                                                                        \
        bpf_ktime_get_ns();                                                                        \
        return verdict;                                                                            \
    }                                                                                              \
                                                                                                   \
    struct {                                                                                       \
        __uint(type, BPF_MAP_TYPE_PROG_ARRAY);                                                     \
        __uint(max_entries, 2);                                                                    \
        __type(key, __u32);                                                                        \
        __type(value, __u32);                                                                      \
    } kind##_subjects SEC(".maps");                                                                \
                                                                                                   \
    /* A tail call ends only the function that makes it, so the caller gets control back. */       \
    static __noinline int kind##_call(context *ctx, __u32 subject)                                 \
    {                                                                                              \
        int not_called = verdict;                                                                  \
                                                                                                   \
        bpf_tail_call(ctx, &kind##_subjects, subject);                                             \
        barrier_var(not_called);                                                                   \
        return not_called;                                                                         \
    }

KIND(tc, "tc", struct __sk_buff, TC_ACT_UNSPEC)
KIND(xdp, "xdp.frags", struct xdp_md, XDP_PASS)

SEC("tc") int tc_pair(struct __sk_buff *skb)
{
    tc_call(skb, 0);
    return tc_call(skb, 1);
}

/* The first of the two clock reads is the kernel's, as with `kernelTimestamps`. */
SEC("tc") int tc_stamped_pair(struct __sk_buff *skb)
{
    skb->tstamp = bpf_ktime_get_tai_ns();
    tc_call(skb, 0);
    return tc_call(skb, 1);
}

struct headers {
    __u64 words[(sizeof(struct ethhdr) + sizeof(struct iphdr)) / sizeof(__u64)];
};

static __always_inline struct headers *headers_of(struct xdp_md *ctx)
{
    struct headers *headers = (void *)(long)ctx->data;

    return (void *)(headers + 1) > (void *)(long)ctx->data_end ? NULL : headers;
}

/* Undoes the routing, so that the next repeat finds the same addresses and TTL. */
SEC("xdp.frags") int xdp_pair(struct xdp_md *ctx)
{
    struct headers *headers = headers_of(ctx);

    if (!headers)
        return XDP_ABORTED;

    struct headers arrived = *headers;

    xdp_call(ctx, 0);
    xdp_call(ctx, 1);
    headers = headers_of(ctx);
    if (headers)
        *headers = arrived;
    return XDP_PASS;
}
