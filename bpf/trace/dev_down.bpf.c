// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A redirect to a device that is down or gone drops all of the port's traffic. This program marks
 * the device as stopped at that moment, so that packets skip it even while no daemon runs to repair
 * it.
 *
 * There is no tracepoint for a device going down, but a device that closes resets its qdisc.
 * Deleting a qdisc also resets it. That stops a device with `needs_qdiscs`, such as a queue's
 * relay, which would drop packets without its qdisc.
 */
#include "maps.h"
#include "trace/kernel.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#define DEVICE_RUNNING 1 /* __LINK_STATE_START */

SEC("tp_btf/qdisc_reset") int ntptc_dev_down(__u64 *arguments)
{
    const struct Qdisc *qdisc = (void *)arguments[0];
    const struct net_device *device = qdisc->dev_queue->dev;

    if (!device)
        return 0;

    __u32 ifindex = device->ifindex;
    struct target *target = bpf_map_lookup_elem(&targets, &ifindex);

    if (!target || target->namespace != device->nd_net.net->ns.inum)
        return 0;
    if (target->needs_qdiscs || !(device->state & DEVICE_RUNNING))
        target->stopped = true;
    return 0;
}
