/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The UDP ports of `ntpPorts`, as a bitmap, so that the test costs the same for any number. */
#pragma once

#include "base.h"
#include "packet/wire.h"

/* A bit is set for each port that differs from the default, so an empty map means 123 alone. */
struct port_bitmap {
    __u8 octets[(1 << 16) / 8];
};

#ifdef __bpf__
/* Written by the daemon. It is not in maps.h, since the parser needs no other map. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct port_bitmap);
} ntp_ports SEC(".maps");

static __always_inline const struct port_bitmap *ntp_port_changes(void)
{
    return bpf_map_lookup_elem(&ntp_ports, &(__u32){0});
}
#else
/* For the fuzzer, which runs on the host. */
static __always_inline const struct port_bitmap *ntp_port_changes(void)
{
    return NULL;
}
#endif

static __always_inline bool is_ntp_port(const struct port_bitmap *changes, __be16 port)
{
    __u64 number = bpf_ntohs(port);

    barrier_var(number);
    number &= 0xffff; /* the verifier may not know the range of a swapped value */

    bool is_changed = changes && changes->octets[number / 8] >> number % 8 & 1;

    return is_changed != (number == NTP_PORT);
}

static __always_inline bool has_ntp_port(const struct udphdr *udp)
{
    const struct port_bitmap *changes = ntp_port_changes();

    return is_ntp_port(changes, udp->dest) || is_ntp_port(changes, udp->source);
}
