/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Carries a struct skb_meta from TC ingress to TC egress.
 *
 * An skb has no spare room that survives routing, so the metadata goes into a slot of a ring, and
 * the skb carries a cookie that names the slot. Nothing is written into the packet, so nothing can
 * leak onto a wire, and NAT does no harm.
 *
 * The cookie is a monotonic delivery time in skb->tstamp, which survives routing, bridging, cloning
 * and an IFB. Its low 16 bits are the slot's index. The rest is a time just past, so that fq sends
 * the packet at once. The slot holds the whole cookie too. If the two differ, the slot has been
 * reused, or the time is one that somebody else has set.
 *
 * The kernel allows a delivery time only on an skb whose protocol is IP. For the others, such as
 * PPPoE and PTP over Ethernet, the index is in the low 16 bits of skb->hash, and the cookie is the
 * message's fingerprint. (skb->tc_index would not do: any classic filter that matches overwrites
 * it.)
 */
#pragma once

#include "maps.h"
#include "tc/skb.h"

#define SLOTS_PER_CLAIM 64
#define FINGERPRINT_COOKIE (1ULL << 63) /* a bit that no delivery time has */

/* CPUs claim runs of slots, so that they seldom write to the cache line of the shared head. */
static __always_inline __u32 next_slot_index(struct cpu_state *cpu)
{
    __u64 *head = only_entry(&skb_meta_head);
    __u64 next = cpu->next_meta;

    if (!head)
        return 0;
    /* Claim a new run if this one is used up, or so old that other CPUs will soon reuse it. */
    if (unlikely(next % SLOTS_PER_CLAIM == 0 || *head - next > SKB_META_SLOTS / 4)) {
        next = __sync_fetch_and_add(head, SLOTS_PER_CLAIM);
        if (next % SKB_META_SLOTS == 0)
            next++; /* slot 0 is unused: in skb->hash it would look like no hash */
    }
    cpu->next_meta = next + 1;
    return next % SKB_META_SLOTS;
}

static __always_inline bool takes_delivery_time(const struct __sk_buff *skb)
{
    return skb->protocol == bpf_htons(ETH_P_IP) || skb->protocol == bpf_htons(ETH_P_IPV6);
}

/* `recent_ns` is any time that is not in the future. */
static __always_inline void attach_meta(struct __sk_buff *skb, const struct pkt_info *pkt,
                                        const struct skb_meta *meta, __u64 recent_ns)
{
    struct cpu_state *cpu = only_entry(&cpu_states);

    if (!cpu)
        return;

    __u32 index = next_slot_index(cpu);
    struct skb_meta_slot *slot = bpf_map_lookup_elem(&skb_metas, &index);

    if (!slot)
        return;
    if (likely(takes_delivery_time(skb))) {
        slot->cookie = (recent_ns - SKB_META_SLOTS) / SKB_META_SLOTS * SKB_META_SLOTS + index;
        bpf_skb_set_tstamp(skb, slot->cookie, BPF_SKB_TSTAMP_DELIVERY_MONO);
    } else {
        slot->cookie = fingerprint_of(skb, pkt) | FINGERPRINT_COOKIE;
        /* Multipath routes and fq_codel choose by the high bits, which stay the flow's. */
        bpf_set_hash(skb, bpf_get_hash_recalc(skb) / SKB_META_SLOTS * SKB_META_SLOTS + index);
    }
    smp_mb(); /* pairs with copy_meta() */
    slot->meta = *meta;
}

/*
 * Another CPU may be reusing the slot. It changes the cookie before the metadata, and this checks
 * the cookie after the copy, so a copy that mixes two packets' metadata is never accepted.
 */
static __always_inline bool copy_meta(__u32 index, __u64 cookie, struct skb_meta *meta)
{
    const struct skb_meta_slot *slot = bpf_map_lookup_elem(&skb_metas, &index);

    if (!slot)
        return false;
    *meta = slot->meta;
    smp_mb();
    return slot->cookie == cookie;
}

/*
 * The metadata in place, or NULL if its slot has been reused. That may happen at any moment, so
 * this is only for uses where a mistake costs no more than one correction.
 */
static __always_inline struct skb_meta_slot *slot_of_cookie(__u64 cookie)
{
    __u32 index = cookie % SKB_META_SLOTS;
    struct skb_meta_slot *slot = bpf_map_lookup_elem(&skb_metas, &index);

    return slot && slot->cookie == cookie ? slot : NULL;
}

/*
 * Takes the cookie off the skb and gives its metadata, or zeros if it has none. The slot stays as
 * it is, since the other copies of a flooded frame need it too.
 */
static __always_inline void take_meta(struct __sk_buff *skb, const struct pkt_info *pkt,
                                      struct skb_meta *meta)
{
    __u64 time = skb->tstamp;
    __u32 index = skb->hash % SKB_META_SLOTS;

    if (likely(time && copy_meta(time % SKB_META_SLOTS, time, meta))) {
        /*
         * The helper fails if the protocol is no longer IP, as after a VLAN tag was pushed. A time
         * long past then does as well as none.
         */
        if (bpf_skb_set_tstamp(skb, 0, BPF_SKB_TSTAMP_UNSPEC))
            skb->tstamp = 1;
    } else if (index && copy_meta(index, fingerprint_of(skb, pkt) | FINGERPRINT_COOKIE, meta)) {
        bpf_set_hash_invalid(skb);
    } else {
        *meta = (struct skb_meta){};
    }
}
