// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Sees a tracked packet as it is handed to the driver, after the port's own qdisc. The packet can
 * no longer be changed, so that wait is reported as uncounted. But the correction of a request on a
 * `servers` port is kept in a map until the response comes, and there the wait is added.
 *
 * This is an object of its own because it needs the kernel's BTF, and the data path does not.
 */
#include "packet/correction.h"
#include "roles/requests.h"
#include "stats.h"
#include "trace/kernel.h"
#include "trace/tx_track.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Room for the tags and tunnel headers that lower devices put in front. */
#define MAX_ENCAPSULATION 256

/* The address alone is not enough: the packet may have been dropped, and its skb used again. */
static __always_inline bool is_same_packet(const struct sk_buff *skb,
                                           const struct tx_record *record)
{
    __u64 last_octets = 0;

    bpf_probe_read_kernel(&last_octets, sizeof(last_octets),
                          skb->head + skb->tail - sizeof(last_octets));
    return last_octets == record->last_octets && skb->len - record->length <= MAX_ENCAPSULATION;
}

/* Adds the wait to the entry with this tag in `server_requests`, if that is still there. */
__noinline int add_wait(__u64 tag, __s64 wait_ns, __s64 max_correction)
{
    struct request_set *set = tag != WAY_FREE ? request_set_of(&server_requests, tag) : NULL;
    __u64 way = set ? lock_way(&set->ways, tag) : NO_WAY;

    if (way == NO_WAY)
        return 0;

    struct request *request = &set->entries[way].request;

    request->correction = add_residence(request->correction, wait_ns);
    if (request->correction > max_correction)
        request->flags |= REQUEST_OVER_LIMIT;
    unlock_way(&set->ways, way, tag);
    return 0;
}

static __always_inline void record_wait(const struct tx_record *record, struct port_stats *stats)
{
    __s64 wait_ns = bpf_ktime_get_ns() - record->egress_ns;

    if (record->request_tags[0] == WAY_FREE) {
        observe(&stats->uncounted, wait_ns);
        return;
    }
    add_wait(record->request_tags[0], wait_ns, record->max_correction);
    add_wait(record->request_tags[1], wait_ns, record->max_correction);
    if (record->is_corrected)
        observe(&stats->residence, record->residence_ns + wait_ns);
}

/* Returns false if the record is still needed, because the packet has a lower device to cross. */
static __always_inline bool reach_device(const struct sk_buff *skb, const struct net_device *device,
                                         struct tx_record *record)
{
    __u32 namespace = device->nd_net.net->ns.inum;

    /* A macvlan or the like can lead into another namespace, whose waits are not this router's. */
    if (record->namespace && record->namespace != namespace)
        return true;
    record->namespace = namespace;
    if (device->lower_level > 1)
        return false;

    struct port_stats *stats = find_stats(record->stats_key);

    if (stats && is_same_packet(skb, record))
        record_wait(record, stats);
    return true;
}

SEC("tp_btf/net_dev_start_xmit") int ntptc_tx_track(__u64 *arguments)
{
    const struct sk_buff *skb = (void *)arguments[0];
    const struct net_device *device = (void *)arguments[1];

    /* Every packet of the machine comes here. Only forwarded ones are tracked. */
    if (!skb->skb_iif)
        return 0;

    __u64 address = address_of(skb);
    struct tx_set *set = tx_set_of(address);
    __u64 way = set ? lock_way(&set->ways, address) : NO_WAY;

    if (unlikely(way != NO_WAY))
        unlock_way(&set->ways, way,
                   reach_device(skb, device, &set->records[way]) ? WAY_FREE : address);
    return 0;
}
