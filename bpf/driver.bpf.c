// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Sees a corrected packet as it is handed to the driver, after the port's own qdisc. The packet can
 * no longer be changed, so that time is reported as uncounted. But a request's correction on a
 * `servers` port is kept in a map, and there the time is added.
 */
#include "correct.h"
#include "kernel.h"
#include "stats.h"
#include "watch.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Room for the tags and tunnel headers that lower devices put in front. */
#define MAX_ENCAPSULATION 256
/* A packet that comes this soon has not been in a queue, where it could have been dropped. */
#define STRAIGHT_THROUGH_NS 10000

static __always_inline bool is_same_packet(const struct sk_buff *skb, const struct watch *watch,
                                           __u64 wait_ns)
{
    __u64 last_octets = 0;

    /* The time spent here goes uncounted too, and the helper below is likely to be cold. */
    if (wait_ns < STRAIGHT_THROUGH_NS && skb->len == watch->length)
        return true;
    bpf_probe_read_kernel(&last_octets, sizeof(last_octets),
                          skb->head + skb->tail - sizeof(last_octets));
    return last_octets == watch->last_octets && skb->len - watch->length <= MAX_ENCAPSULATION;
}

static __always_inline void add_wait(struct request *request, const struct watch *watch,
                                     __s64 wait_ns)
{
    if (!request)
        return;
    request->correction = add_residence(request->correction, wait_ns);
    if (request->correction > watch->max_correction)
        request->flags |= REQUEST_VOID;
}

static __always_inline void complete(struct watch *watch, struct port_stats *stats)
{
    struct request *basic = bpf_map_lookup_elem(&server_requests, &watch->exchange);
    struct request *interleaved = NULL;

    if (watch->interleaved_origin) {
        watch->exchange.origin_timestamp = watch->interleaved_origin;
        interleaved = bpf_map_lookup_elem(&server_requests, &watch->exchange);
    }

    __s64 wait_ns = bpf_ktime_get_ns() - watch->stamped_ns;

    add_wait(basic, watch, wait_ns);
    add_wait(interleaved, watch, wait_ns);
    observe(&stats->residence, watch->residence_ns + wait_ns, 1);
}

SEC("tp_btf/net_dev_start_xmit") int ntptc_driver(__u64 *arguments)
{
    const struct sk_buff *skb = (void *)arguments[0];
    const struct net_device *device = (void *)arguments[1];

    /* Every packet of the machine comes here. Those that it made itself leave first. */
    if (!skb->skb_iif)
        return 0;

    __u64 address = address_of(skb);
    bool *in_use = watch_in_use(address);

    if (likely(!in_use || !*in_use))
        return 0;

    struct watch *watch = watch_slot(address);

    if (!watch || watch->skb_address != address)
        return 0;

    /* Wait for the lowest device, unless a macvlan or the like has led into another router. */
    __u64 namespace = address_of(device->nd_net.net);
    bool has_left = watch->namespace && watch->namespace != namespace;

    watch->namespace = namespace;
    if (has_left || device->lower_level <= 1)
        *in_use = false;
    if (has_left || device->lower_level > 1)
        return 0;

    struct port_stats *stats = stats_by_key(watch->stats_key);
    __u64 wait_ns = bpf_ktime_get_ns() - watch->stamped_ns;

    if (!stats || !is_same_packet(skb, watch, wait_ns))
        return 0;
    if (watch->remembered)
        complete(watch, stats);
    else
        observe(&stats->uncounted, wait_ns, 1);
    return 0;
}
