// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* NTP traffic from many clients, over many links. Each repeat of a test run is a step. */
#include <linux/bpf.h>
#include <linux/pkt_cls.h>

#include "packet/checksum.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* As in crowd.ts. Link 2n has clients, and link 2n + 1 the server 198.19.n.1. */
#define FIRST_LINK_IFINDEX 10000
#define CLIENTS_NETWORK 0x0a000001 /* 10.0.0.1 */
#define SERVERS_NETWORK 0xc6130001
#define CLIENT_PORT 40123

/* The words of skb->cb. The mark is the number of the first exchange. */
enum {
    CB_STEP,
    CB_REQUESTS,
    CB_LINK_PAIRS,
    CB_CLIENTS,
    CB_IN_FLIGHT, /* requests that await their responses; 0 if none is answered */
};

struct datagram {
    struct iphdr ip;
    struct udphdr udp;
};

static __always_inline void send(struct __sk_buff *skb, __u32 exchange, bool response)
{
    struct datagram *datagram = (void *)(long)skb->data + sizeof(struct ethhdr);
    struct ntp_header *ntp = (void *)(datagram + 1);

    if ((void *)(ntp + 1) > (void *)(long)skb->data_end)
        return;

    __u32 pair = exchange % skb->cb[CB_LINK_PAIRS];
    __be32 client = bpf_htonl(CLIENTS_NETWORK + exchange % skb->cb[CB_CLIENTS]);
    __be32 server = bpf_htonl(SERVERS_NETWORK + (pair << 8));
    __be64 nonce = exchange + 1ULL;

    datagram->ip.saddr = response ? server : client;
    datagram->ip.daddr = response ? client : server;
    datagram->ip.check = 0;
    barrier();
    datagram->ip.check = ~csum_fold(sum_words(&datagram->ip, sizeof(datagram->ip)));
    datagram->udp.source = bpf_htons(response ? NTP_PORT : CLIENT_PORT);
    datagram->udp.dest = bpf_htons(response ? CLIENT_PORT : NTP_PORT);
    ntp->leap_version_mode = 4 << 3 | (response ? NTP_MODE_SERVER : NTP_MODE_CLIENT);
    ntp->origin_timestamp = response ? nonce : 0;
    ntp->transmit_timestamp = nonce;
    bpf_clone_redirect(skb, FIRST_LINK_IFINDEX + 2 * pair + response, 0);
}

SEC("tc") int crowd(struct __sk_buff *skb)
{
    __u32 step = skb->cb[CB_STEP]++, in_flight = skb->cb[CB_IN_FLIGHT];

    if (step < skb->cb[CB_REQUESTS])
        send(skb, skb->mark + step, false);
    /* The router runs between steps, and a request must have left before its response comes. */
    if (in_flight && step >= in_flight)
        send(skb, skb->mark + step - in_flight, true);
    return TC_ACT_UNSPEC;
}
