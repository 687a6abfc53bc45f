/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Remembers a request until its response comes.
 *
 * A port sees both packets on its own side of netfilter's NAT, so it can pair them by their
 * addresses and by the timestamp that the response echoes. For NAT in TC, see pair_at_egress().
 */
#pragma once

#include "maps.h"
#include "packet/parse.h"

#define MAX_WAIT_NS 8000000000LL

enum sender {
    FROM_CLIENT,
    FROM_SERVER,
};

static __always_inline const struct ntp_header *ntp_header_of(const struct __sk_buff *skb,
                                                              const struct pkt_info *pkt)
{
    struct frame frame = frame_of_skb(skb);

    return frame_at(&frame, pkt->payload, sizeof(struct ntp_header));
}

/*
 * Fills in the key that a request and its response share. `ip` may really be an IPv4 header.
 * Outside interleaved mode, a response's origin timestamp is its request's transmit timestamp.
 * NTPv5 has its client cookie in that place, in both.
 */
static __always_inline void fill_exchange(const struct ipv6hdr *ip, bool ipv6,
                                          const struct udphdr *udp, enum sender sender,
                                          struct exchange *exchange)
{
    const struct ntp_header *ntp = (const void *)(udp + 1);
    bool is_request = sender == FROM_CLIENT;
    __be32 *source = is_request ? exchange->client : exchange->server;
    __be32 *destination = is_request ? exchange->server : exchange->client;

    *exchange = (struct exchange){
        .client_port = is_request ? udp->source : udp->dest,
        .server_port = is_request ? udp->dest : udp->source,
        .ipv6 = ipv6,
        .origin_timestamp = is_request && NTP_VERSION(ntp->leap_version_mode) != 5
                                ? ntp->transmit_timestamp
                                : ntp->origin_timestamp,
    };
    if (ipv6) {
        __builtin_memcpy(source, &ip->saddr, sizeof(ip->saddr));
        __builtin_memcpy(destination, &ip->daddr, sizeof(ip->daddr));
    } else {
        *source = ((const struct iphdr *)ip)->saddr;
        *destination = ((const struct iphdr *)ip)->daddr;
    }
}

/* Gives the NTP header of the message, and fills in its exchange. */
static __always_inline const struct ntp_header *read_exchange(const struct __sk_buff *skb,
                                                              const struct pkt_info *pkt,
                                                              enum sender sender,
                                                              struct exchange *exchange)
{
    struct frame frame = frame_of_skb(skb);
    /* Even an IPv4 NTP packet is long enough for this read of an IPv6 header's size. */
    const struct ipv6hdr *ip = frame_at(&frame, pkt->network, sizeof(*ip));
    const struct udphdr *udp =
        frame_at(&frame, pkt->transport, sizeof(*udp) + sizeof(struct ntp_header));

    if (!ip || !udp)
        return NULL;
    fill_exchange(ip, pkt->ipv6, udp, sender, exchange);
    return (const void *)(udp + 1);
}

/*
 * A response in interleaved mode (RFC 9769) echoes the request's receive timestamp in place of its
 * transmit timestamp. Gives that, or 0 if the request cannot be answered in that mode.
 */
static __always_inline __be64 interleaved_origin_of(const struct ntp_header *ntp)
{
    return NTP_VERSION(ntp->leap_version_mode) != 5 && ntp->origin_timestamp &&
                   ntp->receive_timestamp != ntp->transmit_timestamp
               ? ntp->receive_timestamp
               : 0;
}

/* A hash that is never WAY_FREE or WAY_LOCKED. */
static __always_inline __u64 tag_of(const struct exchange *exchange)
{
    const __u64 *words = (const void *)exchange;
    __u64 hash = 0;

#pragma unroll
    for (__u32 i = 0; i < sizeof(*exchange) / sizeof(*words); i++) {
        hash = hash_64(hash ^ words[i]);
        hash ^= hash >> 32;
    }
    return hash | 2;
}

static __always_inline bool is_same_exchange(const struct exchange *a, const struct exchange *b)
{
    const __u64 *one = (const void *)a, *other = (const void *)b;
    __u64 difference = 0;

#pragma unroll
    for (__u32 i = 0; i < sizeof(*a) / sizeof(*one); i++)
        difference |= one[i] ^ other[i];
    return !difference;
}

static __always_inline struct request_set *request_set_of(void *table, __u64 tag)
{
    __u32 index = tag >> (64 - REQUEST_SET_BITS);

    return bpf_map_lookup_elem(table, &index);
}

/*
 * Returns the entry's tag, or WAY_FREE if there was no room.
 *
 * A new request replaces a saved one with the same key. That happens with a simple client that
 * sends a zero timestamp from a fixed port, and it too takes any response for the answer to its
 * latest request.
 */
static __always_inline __u64 save_request(void *table, const struct exchange *exchange,
                                          const struct request *request, struct sending sending)
{
    __u64 tag = tag_of(exchange);
    struct request_set *set = request_set_of(table, tag);
    __u64 way = set ? (__u64)claim_way(&set->ways, tag, request->arrival_ns) : NO_WAY;

    barrier_var(way);
    if (way >= WAYS)
        return WAY_FREE;
    set->entries[way].exchange = *exchange;
    set->entries[way].request = *request;
    set->entries[way].sending = sending;
    unlock_way(&set->ways, way, tag);
    return tag;
}

/*
 * Saves a second copy of a request, under the key that a response in interleaved mode would have.
 * It modifies `exchange` and `request`, and does nothing if `interleaved_origin` is 0.
 */
static __always_inline __u64 save_interleaved(void *table, struct exchange *exchange,
                                              struct request *request, struct sending sending,
                                              __be64 interleaved_origin)
{
    if (!interleaved_origin)
        return WAY_FREE;
    exchange->origin_timestamp = interleaved_origin;
    request->flags |= REQUEST_INTERLEAVED;
    return save_request(table, exchange, request, sending);
}

/* Finds and removes the request that a response answers. Returns false if it is unknown. */
static __always_inline bool take_request(void *table, const struct exchange *exchange, __u64 now_ns,
                                         struct request *request, struct sending *sending)
{
    __u64 tag = tag_of(exchange);
    struct request_set *set = request_set_of(table, tag);
    __u64 way = set ? lock_way(&set->ways, tag) : NO_WAY;

    if (way == NO_WAY)
        return false;

    const struct saved_request *entry = &set->entries[way];
    bool is_ours = is_same_exchange(&entry->exchange, exchange);
    bool found = is_ours && (__s64)(now_ns - entry->request.arrival_ns) <= MAX_WAIT_NS;

    if (found) {
        *request = entry->request;
        *sending = entry->sending;
    }
    unlock_way(&set->ways, way, is_ours ? WAY_FREE : tag);
    return found;
}
