/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The managed ports, as the control plane has configured them. */
#pragma once

#include "parse.h"

/* Elements are allocated on update and freed after RCU, so a packet never sees half a change. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, MAX_PORTS);
    __type(key, __u32); /* ifindex */
    __type(value, struct port);
} ports SEC(".maps");

/*
 * Copies of the ports, by ifindex modulo the size, since an array is read without a call. A port is
 * missing here while it changes, and if another has its place.
 */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, MAX_PORTS);
    __type(key, __u32);
    __type(value, struct port);
} port_copies SEC(".maps");

static __always_inline const struct port *find_port(__u32 ifindex)
{
    __u32 index = ifindex % MAX_PORTS;
    const struct port *copy = bpf_map_lookup_elem(&port_copies, &index);

    if (likely(copy && copy->ifindex == ifindex))
        return copy;
    return bpf_map_lookup_elem(&ports, &ifindex);
}

/* Until it is switched on, an opt-in protocol is other traffic: no clock read, and no count. */
static __always_inline bool is_ignored(__u32 ifindex, const struct message *message)
{
    if (likely(message->protocol <= PROTOCOL_NTPV5))
        return false;

    const struct port *port = find_port(ifindex);

    return !port || !is_enabled(port, message);
}
