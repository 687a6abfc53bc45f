// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Reaches what BPF_PROG_TEST_RUN alone cannot. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

struct {
    __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
    __uint(max_entries, 4);
    __type(key, __u32);
    __type(value, __u32);
} subjects SEC(".maps");

#define MAX_TAIL 8192

/* The part of a jumbo frame that a test run has no room for. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u8[MAX_TAIL]);
} tail SEC(".maps");

/* The words of skb->cb. */
enum {
    CB_SUBJECT,
    CB_HASH,
    CB_LENGTH,
    CB_TRUE_TYPE
};

/* A tail call ends only the function that makes it, so the caller gets control back. */
static __noinline int call_subject(struct __sk_buff *skb)
{
    int not_called = -2;

    bpf_tail_call(skb, &subjects, skb->cb[CB_SUBJECT]);
    barrier_var(not_called);
    return not_called;
}

static __always_inline void resize(struct __sk_buff *skb, __u32 length)
{
    __u32 zero = 0, old_length = skb->len;
    const void *octets = bpf_map_lookup_elem(&tail, &zero);
    __u64 last_added = (__u64)length - old_length - 1;

    bpf_skb_change_tail(skb, length, 0);
    barrier_var(last_added);
    if (octets && last_added < MAX_TAIL)
        bpf_skb_store_bytes(skb, old_length, octets, last_added + 1, 0);
}

/*
 * A test run has no hash, refuses very short and very long frames, and takes the skb's
 * protocol from octets 12 and 13, also where there is no Ethernet header. This makes up for all
 * three.
 */
SEC("tc") int run_subject(struct __sk_buff *skb)
{
    __be16 true_type = bpf_htons(skb->cb[CB_TRUE_TYPE]);

    if (skb->cb[CB_LENGTH] != skb->len)
        resize(skb, skb->cb[CB_LENGTH]);
    bpf_skb_store_bytes(skb, 2 * ETH_ALEN, &true_type, sizeof(true_type), 0);
    bpf_set_hash(skb, skb->cb[CB_HASH]);

    int verdict = call_subject(skb);

    skb->cb[CB_HASH] = skb->hash;
    return verdict;
}
