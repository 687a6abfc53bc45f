/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The managed ports, as the control plane has configured them. */
#pragma once

#include "frame.h"
#include "shared.h"

/* Elements are allocated on update and freed after RCU, so a packet never sees half a change. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, MAX_PORTS);
    __type(key, __u32); /* ifindex */
    __type(value, struct port);
} ports SEC(".maps");

static __always_inline const struct port *find_port(__u32 ifindex)
{
    return bpf_map_lookup_elem(&ports, &ifindex);
}
