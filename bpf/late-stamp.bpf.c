// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The timestamping engine of RFC 7821, for `ntptc respond`. As a response leaves, it writes the
 * true Transmit Timestamp and repairs the sum through the Checksum Complement.
 */
#include <linux/pkt_cls.h>

#include "tc/skb.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#define MAX_SOCKETS 64
/* The server may have written a time slightly in the future, to allow for its send path. */
#define MAX_LEAD (1U << 28) /* 1/16 s */

/* Only packets from these sockets are stamped, so forwarded and other programs' are left alone. */
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_HASH);
    __uint(max_entries, MAX_SOCKETS);
    __type(key, __u64);   /* socket cookie */
    __type(value, __u64); /* packets stamped */
} sockets SEC(".maps");

/*
 * BPF cannot read UTC, but TAI differs from it by whole seconds. So the fraction comes from TAI and
 * the second from what the server wrote a moment ago, and no leap second needs to be known.
 */
static __always_inline __be64 time_of_leaving(__be64 written)
{
    __u64 earliest = bpf_be64_to_cpu(written) - MAX_LEAD;
    __u32 fraction = (bpf_ktime_get_tai_ns() % NS_PER_SECOND << 32) / NS_PER_SECOND;

    return bpf_cpu_to_be64(earliest + (__u32)(fraction - earliest));
}

/* Accepts a whole, unauthenticated NTP packet that is not a client's. */
static __always_inline bool may_stamp(const struct frame *frame, struct pkt_info *pkt)
{
    pkt->payload = pkt->transport + sizeof(struct udphdr);

    const struct udphdr *udp = frame_at(frame, pkt->transport, sizeof(*udp));
    const struct ntp_header *ntp = frame_at(frame, pkt->payload, sizeof(*ntp));

    if (!udp || !ntp || pkt->fragment)
        return false;

    __u8 mode = NTP_MODE(ntp->leap_version_mode);

    if (!carries_time(mode) || mode == NTP_MODE_CLIENT)
        return false;
    /* A kiss-o'-death carries no time of ours. */
    if (!ntp->stratum)
        return false;
    pkt->protocol = PROTOCOL_NTPV4;
    pkt->end = pkt->transport + bpf_ntohs(udp->len);

    enum result result = walk_ntpv4(frame, CHECKSUM_COMPLEMENT_FIELD, pkt);

    return (result == CORRECTABLE || result == RESULT_NO_FIELD) && !pkt->authenticated;
}

__noinline int stamp_late(struct __sk_buff *skb, struct pkt_info *pkt)
{
    struct frame frame = frame_of_skb(skb);

    if (!pkt || !may_stamp(&frame, pkt))
        return false;

    const struct ntp_header *ntp = frame_at(&frame, pkt->payload, sizeof(*ntp));
    const __u16 *last_word = frame_at(&frame, pkt->end - 2, sizeof(*last_word));

    if (!ntp || !last_word)
        return false;

    __u64 offset = pkt->payload + offsetof(struct ntp_header, transmit_timestamp);
    __be64 timestamp = time_of_leaving(ntp->transmit_timestamp);
    __u16 change = csum_fold(sum_change(ntp->transmit_timestamp, timestamp));
    __u16 complement = cancel(*last_word, change);

    /* A response to a stock client has no Checksum Complement field, so update the UDP checksum. */
    if (pkt->correction + sizeof(struct transit_part) != pkt->end)
        return rewrite(skb, pkt, offset, &timestamp, sizeof(timestamp), change);
    return rewrite(skb, pkt, offset, &timestamp, sizeof(timestamp), 0) &&
           rewrite(skb, pkt, pkt->end - 2, &complement, sizeof(complement), 0);
}

static __always_inline int leave(struct __sk_buff *skb, enum link_layer link)
{
    if (skb->ingress_ifindex || skb->gso_size)
        return TC_ACT_UNSPEC;

    const struct bpf_sock *socket = skb->sk;

    socket = socket ? bpf_sk_fullsock((struct bpf_sock *)socket) : NULL;
    if (!socket || socket->protocol != IPPROTO_UDP)
        return TC_ACT_UNSPEC;

    __u64 cookie = bpf_get_socket_cookie(skb);
    __u64 *stamped = bpf_map_lookup_elem(&sockets, &cookie);

    if (!stamped || bpf_skb_pull_data(skb, skb->len))
        return TC_ACT_UNSPEC;

    struct pkt_info pkt = {};
    enum parsed parsed = parse_skb(skb, link, &pkt);

    if ((parsed == PARSED_TIMING || parsed == PARSED_OTHER_PORT) && stamp_late(skb, &pkt))
        ++*stamped;
    return TC_ACT_UNSPEC;
}

SEC("tc") int late_stamp(struct __sk_buff *skb)
{
    return leave(skb, LINK_ETHERNET);
}

SEC("tc") int late_stamp_l3(struct __sk_buff *skb)
{
    return leave(skb, LINK_NONE);
}
