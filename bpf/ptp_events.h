/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The records of a two-step PTP transparent clock. An event message (Sync or Delay_Req) leaves
 * unchanged, and its residence is kept here until its Follow_Up or Delay_Resp comes. TC egress
 * writes the residence so far, and the driver's tracepoint completes it. See tc/two_step.h.
 */
#pragma once

#include "maps.h"

/* An older record is of an earlier message with the same sequenceId. */
#define EVENT_LIFETIME_NS (4 * NS_PER_SECOND)

static __always_inline struct ptp_event *find_event(__u64 tag, __u64 now_ns)
{
    struct ptp_event *event = bpf_map_lookup_elem(&ptp_events, &tag);

    return event && (__s64)(now_ns - event->noted_ns) < (__s64)EVENT_LIFETIME_NS ? event : NULL;
}

/* A Sync and its Follow_Up may come on two CPUs at once. Both then get the same record. */
static __always_inline struct ptp_event *find_or_add_event(__u64 tag, __u32 ifindex, __u64 now_ns)
{
    struct ptp_event *event = bpf_map_lookup_elem(&ptp_events, &tag);
    struct ptp_event added = {.noted_ns = now_ns, .ifindex = ifindex, .stage = STAGE_AWAITED};

    if (!event || !find_event(tag, now_ns))
        bpf_map_update_elem(&ptp_events, &tag, &added, event ? BPF_ANY : BPF_NOEXIST);
    return bpf_map_lookup_elem(&ptp_events, &tag);
}

static __always_inline struct ptp_tracking *tracking_of(__u32 ifindex)
{
    if (!bpf_map_lookup_elem(&ptp_trackings, &ifindex))
        bpf_map_update_elem(&ptp_trackings, &ifindex, &(struct ptp_tracking){}, BPF_NOEXIST);
    return bpf_map_lookup_elem(&ptp_trackings, &ifindex);
}

static __always_inline void set_residence(struct ptp_event *event, __s64 residence_ns,
                                          enum event_stage stage)
{
    event->residence_ns = residence_ns;
    smp_mb(); /* pairs with residence_of_event() */
    event->stage = stage;
}

/* Gives the residence so far, and returns whether that is all of it. */
static __always_inline bool residence_of_event(const struct ptp_event *event, __s64 *residence_ns)
{
    bool is_complete = event->stage == STAGE_SENT;

    smp_mb();
    *residence_ns = event->residence_ns;
    return is_complete;
}

/* For the tracepoint, when the message has reached its last device. */
__noinline int complete_event(__u64 tag, __s64 residence_ns)
{
    __u64 now_ns = bpf_ktime_get_ns();
    struct ptp_event *event = find_event(tag, now_ns);
    struct ptp_tracking *tracking = event ? tracking_of(event->ifindex) : NULL;

    if (event)
        set_residence(event, residence_ns, STAGE_SENT);
    if (tracking)
        tracking->seen_ns = now_ns;
    return 0;
}
