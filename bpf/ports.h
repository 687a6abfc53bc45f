/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The managed ports and the devices around them, as the daemon has configured them. */
#pragma once

#include "maps.h"
#include "packet/parse.h"

static __always_inline const struct port *find_port(__u32 ifindex)
{
    void *table = only_entry(&ports);

    return table ? bpf_map_lookup_elem(table, &ifindex) : NULL;
}

static __always_inline const struct device *find_device(__u32 ifindex)
{
    return bpf_map_lookup_elem(&devices, &ifindex);
}

/* A redirect to a device that is down or gone would drop every packet. */
static __always_inline bool is_running(__u32 ifindex)
{
    const struct target *target = bpf_map_lookup_elem(&targets, &ifindex);

    return !target || !target->stopped;
}

/* Until they are switched on, PTP and UDP-Lite are other traffic: not timed, and not counted. */
static __always_inline bool is_ignored(const struct port *port, const struct pkt_info *pkt)
{
    return unlikely(pkt->protocol > PROTOCOL_NTPV5) && !(port && is_enabled(port, pkt));
}
