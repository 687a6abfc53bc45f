// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Sees a tracked packet as it is handed to the driver, after the port's own qdisc. The packet can
 * no longer be changed, so that wait is reported as uncounted. But the correction of a request on a
 * `servers` port is kept in a map until the response comes, and there the wait is added. So
 * is that of a two-step PTP message.
 *
 * This is an object of its own because it needs the kernel's BTF, and the data path does not.
 */
#include "packet/correction.h"
#include "roles/requests.h"
#include "stats.h"
#include "compat/hookless_egress.h"
#include "trace/kernel.h"
#include "trace/tx_track.h"
#include "ptp_events.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Room for the tags and tunnel headers that lower devices put in front. */
#define MAX_ENCAPSULATION 256

static __always_inline bool has_sample(const struct sk_buff *skb, const struct tx_record *record,
                                       __u32 tail)
{
    return sample_before(skb, tail - record->after_sample) == record->sample;
}

/*
 * The address alone is not enough: the packet may have been dropped, and its skb used again. The
 * sample is still as far from the end if the skb has been copied for more headroom, and still in
 * its old place if a switch's tag or padding has been put after the packet.
 */
static __always_inline bool is_same_packet(const struct sk_buff *skb,
                                           const struct tx_record *record)
{
    return skb->len - record->length <= MAX_ENCAPSULATION &&
           (record->is_encrypted || has_sample(skb, record, skb->tail) ||
            (record->tail && has_sample(skb, record, record->tail)));
}

enum device_kind {
    LAST_DEVICE, /* a card, or a virtual device that leads out of the router */
    UPPER_DEVICE,
    ENCRYPTING_DEVICE,
};

#define IS_KIND(kind, name) (bpf_strncmp(kind, sizeof(kind), name) == 0)

/* For a frame that starts with its Ethernet destination. */
static __always_inline bool is_multicast(const struct sk_buff *skb)
{
    __u8 first_octet = 0;

    bpf_probe_read_kernel(&first_octet, 1, skb->data);
    return first_octet & 1;
}

/*
 * Tells whether the skb will go on to another device. lower_level does not show that for virtual
 * devices: a tunnel that is not bound to a device has none below it, but still passes the skb on.
 */
static __always_inline enum device_kind kind_of_device(const struct sk_buff *skb,
                                                       const struct net_device *device,
                                                       const struct tx_record *record)
{
    const struct rtnl_link_ops *ops = device->rtnl_link_ops;
    char kind[16] = {};

    if (!ops)
        return device->lower_level > 1 ? UPPER_DEVICE : LAST_DEVICE;
    bpf_probe_read_kernel_str(kind, sizeof(kind), ops->kind);
    if (IS_KIND(kind, "veth") || IS_KIND(kind, "tun") || IS_KIND(kind, "netkit") ||
        IS_KIND(kind, "wwan") || IS_KIND(kind, "rmnet"))
        return LAST_DEVICE;
    /* A bridge's copies wait differently, but one Follow_Up from above must serve them all. */
    if (IS_KIND(kind, "bridge") && record->is_ptp_event && is_multicast(skb))
        return LAST_DEVICE;
    if (IS_KIND(kind, "ppp"))
        return record->is_over_pppoe ? UPPER_DEVICE : LAST_DEVICE;
    if (IS_KIND(kind, "wireguard") || IS_KIND(kind, "macsec") || IS_KIND(kind, "xfrm") ||
        IS_KIND(kind, "vti") || IS_KIND(kind, "vti6"))
        return ENCRYPTING_DEVICE;
    return UPPER_DEVICE;
}

/* Adds the wait to the entry with this tag in `server_requests`, if that is still there. */
__noinline int add_wait(__u64 tag, __s64 wait_ns, __s64 max_correction)
{
    struct request_set *set = tag != WAY_FREE ? request_set_of(&server_requests, tag) : NULL;
    __u64 way = set ? lock_way(&set->ways, tag) : NO_WAY;

    if (way == NO_WAY)
        return 0;

    struct request *request = &set->entries[way].request;

    set->entries[way].sending.ns += wait_ns;
    request->correction = add_residence(request->correction, wait_ns);
    if (request->correction > max_correction)
        request->flags |= REQUEST_OVER_LIMIT;
    unlock_way(&set->ways, way, tag);
    return 0;
}

/* Runs at each device on the way down, so the wait so far counts even if tracking is lost. */
static __always_inline void add_wait_so_far(struct tx_record *record)
{
    __u64 now_ns = bpf_ktime_get_ns();
    __s64 wait_ns = now_ns - record->egress_ns - record->waited_ns;

    record->waited_ns += wait_ns;
    if (record->is_ptp_event)
        return;
    add_wait(record->request_tags[0], wait_ns, record->max_correction);
    add_wait(record->request_tags[1], wait_ns, record->max_correction);
}

static __always_inline void finish(const struct tx_record *record)
{
    struct port_stats *stats = find_stats(record->stats_key);

    if (record->is_ptp_event)
        complete_event(record->request_tags[0], record->residence_ns + record->waited_ns);
    if (!stats)
        return;
    stats->events[EVENT_SEEN]++;
    if (record->request_tags[0] == WAY_FREE)
        observe(&stats->uncounted, record->waited_ns);
    else if (record->is_corrected)
        observe(&stats->residence, record->residence_ns + record->waited_ns);
}

/* Returns false if the record is still needed, because the packet has a lower device to cross. */
static __always_inline bool reach_device(const struct sk_buff *skb, const struct net_device *device,
                                         struct tx_record *record)
{
    __u32 namespace = device->nd_net.net->ns.inum;

    if (!is_same_packet(skb, record))
        return true;
    /* A macvlan or the like can lead into another namespace, whose waits are not this router's. */
    if (record->namespace && record->namespace != namespace) {
        finish(record);
        return true;
    }
    add_wait_so_far(record);

    enum device_kind kind = kind_of_device(skb, device, record);

    if (kind == LAST_DEVICE) {
        finish(record);
        return true;
    }
    record->namespace = namespace;
    record->is_encrypted |= kind == ENCRYPTING_DEVICE;
    if (has_sample(skb, record, skb->tail))
        record->tail = skb->tail;
    return false;
}

SEC("tp_btf/net_dev_start_xmit") int ntptc_tx_track(__u64 *arguments)
{
    const struct sk_buff *skb = (void *)arguments[0];
    const struct net_device *device = (void *)arguments[1];
    const struct sock *socket = skb->sk; /* read once: the verifier wants each reading checked */

    /* Every packet of the machine comes here. What its own TCP sends is never tracked. */
    if (!skb->skb_iif && socket && socket->sk_protocol != IPPROTO_UDP)
        return 0;
    /*
     * A packet with our cookie is linear, since TC ingress made it so. Bulk traffic seldom is, so
     * testing data_len spares it the cache miss of a look-up.
     */
    if (unlikely(skb->tstamp) && !skb->data_len)
        hookless_egress(skb, device);

    __u64 address = address_of(skb);
    struct tx_set *set = tx_set_of(address);
    __u64 way = set ? lock_way(&set->ways, address) : NO_WAY;

    if (unlikely(way != NO_WAY))
        unlock_way(&set->ways, way,
                   reach_device(skb, device, &set->records[way]) ? WAY_FREE : address);
    return 0;
}
