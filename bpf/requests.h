/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What ports with a role remember of a request until its response comes.
 *
 * Each role sees both packets on its own side of any NAT, so it can pair them by their addresses
 * and by the timestamp that the response echoes. The tables forget the oldest entries when full.
 */
#pragma once

#include "parse.h"

#define MAX_EXCHANGES 65536
#define MAX_WAIT_NS 8000000000LL

#define EXCHANGE_TABLE(name, entry)                                                                \
    struct {                                                                                       \
        __uint(type, BPF_MAP_TYPE_LRU_HASH);                                                       \
        __uint(max_entries, MAX_EXCHANGES);                                                        \
        __type(key, struct exchange);                                                              \
        __type(value, entry);                                                                      \
    } name SEC(".maps")

struct exchange {
    __be32 client[4];
    __be32 server[4];
    __be16 client_port;
    __be16 server_port;
    __u32 ipv6;
    __be64 origin_timestamp; /* of the response */
};

enum request_flag {
    REQUEST_HAD_FIELD = 1 << 0,
    REQUEST_VOID = 1 << 1, /* known, but of no use: it has a twin, or was over the limit */
    REQUEST_MAY_INTERLEAVE = 1 << 2,
    REQUEST_INTERLEAVED = 1 << 3, /* this is the entry that an interleaved response finds */
};

struct request {
    __u64 arrival_ns;
    __s64 correction;
    enum request_flag flags;
    __u16 outstanding;
    __u16 path_id;
};

EXCHANGE_TABLE(server_requests, struct request);

/* Fills in all but the timestamp. */
static __always_inline bool describe_exchange(const struct frame *frame,
                                              const struct message *message, bool request,
                                              struct exchange *exchange)
{
    const struct udphdr *udp = frame_at(frame, message->transport, sizeof(*udp));
    /* Any NTP packet is as long as the longer header. */
    const struct ipv6hdr *ip = frame_at(frame, message->network, sizeof(*ip));
    __be32 *source = request ? exchange->client : exchange->server;
    __be32 *destination = request ? exchange->server : exchange->client;

    if (!udp || !ip)
        return false;
    *exchange = (struct exchange){
        .client_port = request ? udp->source : udp->dest,
        .server_port = request ? udp->dest : udp->source,
        .ipv6 = message->ipv6,
    };
    if (message->ipv6) {
        __builtin_memcpy(source, &ip->saddr, sizeof(ip->saddr));
        __builtin_memcpy(destination, &ip->daddr, sizeof(ip->daddr));
    } else {
        *source = ((const struct iphdr *)ip)->saddr;
        *destination = ((const struct iphdr *)ip)->daddr;
    }
    return true;
}

/*
 * Such a request may be answered in interleaved mode, where the response echoes its receive
 * timestamp in place of its transmit timestamp. So it is filed under both.
 */
static __always_inline bool may_interleave(const struct ntp_header *ntp)
{
    return ntp->origin_timestamp && ntp->receive_timestamp &&
           ntp->receive_timestamp != ntp->transmit_timestamp;
}

static __always_inline bool is_stale(const struct request *request, __u64 now_ns)
{
    return (__s64)(now_ns - request->arrival_ns) > MAX_WAIT_NS;
}

/*
 * Files a request and returns its entry. While two that look alike are outstanding, as with SNTP's
 * zero timestamps, a response could be to either, and neither's correction may be used.
 */
static __always_inline struct request *file_request(void *table, const struct exchange *exchange,
                                                    struct request *request)
{
    request->outstanding = 1;
    if (likely(!bpf_map_update_elem(table, exchange, request, BPF_NOEXIST)))
        return bpf_map_lookup_elem(table, exchange);

    struct request *twin = bpf_map_lookup_elem(table, exchange);

    if (!twin)
        return NULL;

    /* The first twin's time is kept, so that a lost response is not awaited for ever. */
    if (is_stale(twin, request->arrival_ns)) {
        *twin = *request;
    } else {
        twin->outstanding++;
        twin->flags |= request->flags | REQUEST_VOID;
    }
    return twin;
}

static __always_inline bool take_request(void *table, const struct exchange *exchange, __u64 now_ns,
                                         struct request *request)
{
    struct request *entry = bpf_map_lookup_elem(table, exchange);

    if (!entry)
        return false;
    *request = *entry;
    if (--entry->outstanding == 0)
        bpf_map_delete_elem(table, exchange);
    return !is_stale(request, now_ns);
}
