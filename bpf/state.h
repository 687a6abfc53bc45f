/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The keys and values of the maps that only the data path uses. maps.h declares the maps. */
#pragma once

#include "roles/state.h"
#include "ways.h"

enum meta_flag {
    META_ARRIVED = 1 << 0,         /* the packet came in by a managed port */
    META_ROLE_AT_INGRESS = 1 << 1, /* a port with a role has seen it arrive */
    META_HAS_REQUEST = 1 << 2,     /* `request` describes it, or the request that it answers */
    META_ROLE_AT_EGRESS = 1 << 3,  /* an upper port with a role has seen it leave */
    META_COUNTED = 1 << 4,         /* an upper port has counted it */
    META_HELD = 1 << 5,            /* it has been sent to the hold device */
    META_BYPASS = 1 << 6,          /* it is to skip a download shaper */
    META_AUTHENTICATED = 1 << 7,   /* it has a MAC or an NTS authenticator */
    META_HEAVY_USER = 1 << 8,      /* it is held for a client that asks very often */
    META_PAIRED = 1 << 9,          /* it answers a request that left by a `servers` port */
    META_EXEMPT = 1 << 10,         /* it arrived with an address that is in `exempt` */
    META_HAS_RESIDENCE = 1 << 11,  /* `event_residence_ns` is set */
    META_INCOMPLETE = 1 << 12,     /* that ends at TC egress, not at the driver */
};

/* Where a held packet is. See tc/hold.h. */
struct lap {
    __u64 spin_until_ns; /* the budget has been charged for spinning until then */
    __u64 entered_ns;    /* the line's `entered_ns` just after this packet went in */
    __u32 in_lines;      /* 1 << the delay line that it is in, or 0 */
};

/* What TC ingress knows of a packet and TC egress needs. See tc/skb_meta.h. */
struct skb_meta {
    __u64 arrival_ns;     /* CLOCK_MONOTONIC */
    __s64 calibration_ns; /* the configured latencies of the ports that it has crossed */
    __u64 release_ns;     /* until when it is to be held, or 0 */
    __u32 priority;       /* its own skb->priority, while that selects a class of ours */
    __u32 egress_ifindex; /* an upper port that has left its work to the one below, or 0 */
    __u32 source_hash;    /* of its source address as it arrived, before any NAT, or 0 */
    __u16 ingress_id;
    __u16 flags; /* enum meta_flag */
    /* For compat/hookless_egress.h, which counts back to the headers from the packet's end. */
    __u16 datagram_length;
    __u8 ip_header_length;
    __u8 protocol;
    union {
        struct request request;
        __s64 event_residence_ns; /* for two-step PTP: that of its Sync or Delay_Req */
    };
};

struct skb_meta_slot {
    __u64 cookie;
    struct skb_meta meta;
    struct lap lap;
};

#define MAX_XDP_ARRIVALS 64 /* a NAPI batch */

/* A FIFO of the times that XDP has read and TC ingress has yet to take. See xdp/arrivals.h. */
struct xdp_arrivals {
    __u64 head;
    __u64 tail;
    struct {
        __u64 identity;
        __u64 arrival_ns;
    } entries[MAX_XDP_ARRIVALS];
};

/*
 * A sample is the sum of the first and the last 8 of this many octets. Of NTP it takes the end,
 * which is a timestamp or a MAC. PTP can end in zeros, so of that it takes the type and the
 * sequenceId.
 */
#define SAMPLE_SPAN 32

/* A packet on its way from TC egress to the driver. See trace/tx_track.h. */
struct tx_record {
    __u64 sample;       /* of the packet's octets; see SAMPLE_SPAN */
    __u32 after_sample; /* how many octets follow it */
    __u32 length;
    __u32 tail;      /* where the packet ended at the last device reached, or 0 */
    __u32 namespace; /* of the last device reached */
    bool is_over_pppoe;
    bool is_encrypted; /* a tunnel has replaced its octets */
    __u64 egress_ns;   /* when TC egress read the clock */
    __s64 waited_ns;   /* from `egress_ns` until the last device reached */
    __u64 stats_key;

    /* For a request in `server_requests` only, or a message in `ptp_events`. */
    __u64 request_tags[2]; /* of its entries, or WAY_FREE */
    __s64 residence_ns;    /* up to TC egress */
    __s64 max_correction;
    bool is_corrected;
    bool is_ptp_event;
};

struct tx_set {
    struct ways ways; /* tagged with the skb's address */
    struct tx_record records[WAYS];
};

enum event_stage {
    STAGE_AWAITED, /* only its Follow_Up has come */
    STAGE_QUEUED,  /* it has passed TC egress */
    STAGE_SENT,    /* it has reached the driver, or is not tracked */
};

/* A Sync or Delay_Req as it left by one port. See ptp_events.h. */
struct ptp_event {
    __u64 noted_ns;
    __s64 residence_ns;
    __u32 ifindex;
    enum event_stage stage;
    struct {
        __u64 has_waited;
        struct lap lap;
        __u32 hash;
        __u32 priority;
    } follow_up;
};

/* When a port's event messages were last seen at the driver, and when one last left unseen. */
struct ptp_tracking {
    __u64 seen_ns;
    __u64 missed_ns;
};

/* What one host has used of something scarce. See fairness.h. */
struct usage {
    __u64 booked_ns;
    __u64 demoted_until_ns; /* see may_go_first() */
};

enum delay_line_name {
    SLOW_LINE,
    FAST_LINE,
    DELAY_LINES,
};

struct delay_line {
    __u64 free_ns;    /* when it can send its next packet */
    __u64 entered_ns; /* the sum of line_time_ns() of all packets that have gone in */
    __u64 left_ns;    /* the same sum for those that have come out or been dropped */
};

#define MAX_HELD_PACKETS 256

struct hold_state {
    __u64 cpu_booked_ns;
    struct delay_line lines[DELAY_LINES];
    __u64 taken_until_ns[MAX_HELD_PACKETS];
};

/* What a CPU keeps from one timing packet to the next. */
struct cpu_state {
    /* tc/skb_meta.h */
    __u64 next_meta;
    /* tc/ingress.h */
    __u64 realtime_to_monotonic_ns;
    __u64 offset_taken_at; /* CLOCK_REALTIME */
    /* tc/bypass.h */
    __u64 bypass_mark;
    /* roles/excess.h */
    __u64 round_trips_booked_ns;
    /* roles/report.h */
    __u64 reports_booked_ns;
    /* trace/tx_track.h */
    __u64 tx_period;
    __u64 tx_tracked_in_period;
    /* xdp/egress.h */
    __u64 batch_ns;
    __u32 batch_ifindex;
    __u32 batch_left;
};
