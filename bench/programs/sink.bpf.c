// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The receiving end of a flood: checks each NTP packet, counts it and drops it. */
#include <linux/bpf.h>

#include "packet/checksum.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#define MAX_PLAUSIBLE_NS 1000000000ULL

struct datagram {
    struct iphdr ip;
    struct udphdr udp;
    __u8 ntp[sizeof(struct ntp_header)];
    struct correction_field field;
};

/* In the order of VERDICTS in sink.ts. */
enum verdict {
    UNTOUCHED,
    CORRECTED,
    DAMAGED,
    VERDICTS,
};

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, VERDICTS);
    __type(key, __u32);
    __type(value, __u64);
} verdicts SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u32);
} expected_path_id SEC(".maps");

static __always_inline bool sums_hold(const struct datagram *datagram)
{
    __u64 pseudo_header =
        (__u64)datagram->ip.saddr + datagram->ip.daddr + bpf_htons(IPPROTO_UDP) + datagram->udp.len;
    __u64 udp = sum_words(&datagram->udp, sizeof(*datagram) - sizeof(datagram->ip));

    return csum_fold(sum_words(&datagram->ip, sizeof(datagram->ip))) == 0xffff &&
           csum_fold(pseudo_header + udp) == 0xffff;
}

static __always_inline enum verdict judge(const struct datagram *datagram)
{
    const __u32 *expected = bpf_map_lookup_elem(&expected_path_id, &(__u32){0});
    __u64 correction = bpf_be64_to_cpu(datagram->field.transit.delay_correction);
    __u64 correction_ns = correction >> CORRECTION_FRACTION_BITS;
    __u16 path_id = bpf_ntohs(datagram->field.transit.path_id);

    if (!expected || !sums_hold(datagram))
        return DAMAGED;
    if (!correction && !path_id)
        return UNTOUCHED;
    return path_id == *expected && correction_ns > 0 && correction_ns < MAX_PLAUSIBLE_NS ? CORRECTED
                                                                                         : DAMAGED;
}

SEC("xdp") int sink(struct xdp_md *ctx)
{
    const struct ethhdr *ethernet = (void *)(long)ctx->data;
    const struct datagram *datagram = (const void *)(ethernet + 1);

    if ((void *)(datagram + 1) > (void *)(long)ctx->data_end ||
        ethernet->h_proto != bpf_htons(ETH_P_IP) || datagram->udp.dest != bpf_htons(NTP_PORT))
        return XDP_PASS;

    __u32 verdict = judge(datagram);
    __u64 *count = bpf_map_lookup_elem(&verdicts, &verdict);

    if (count)
        ++*count;
    return XDP_DROP;
}
