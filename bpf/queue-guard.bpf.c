// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Marks a queue as stopped when its IFB is taken down or deleted, so that the port's traffic goes
 * round it even if the daemon is not there to mend it. A device that closes resets its qdisc.
 */
#include "kernel.h"
#include "queue.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#define DEVICE_RUNNING 1 /* __LINK_STATE_START */

SEC("tp_btf/qdisc_reset") int ntptc_guard(__u64 *arguments)
{
    const struct Qdisc *qdisc = (void *)arguments[0];
    const struct net_device *device = qdisc->dev_queue->dev;

    if (!device || device->state & DEVICE_RUNNING)
        return 0;

    __u32 ifindex = device->ifindex;
    struct queue *queue = bpf_map_lookup_elem(&queues, &ifindex);

    if (queue && queue->namespace == device->nd_net.net->ns.inum)
        queue->stopped = true;
    return 0;
}
