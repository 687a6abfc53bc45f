/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * All that user space shares with the data path. It reads these layouts from the object's BTF,
 * and versions each pinned map by them: give a member a new name when its meaning changes.
 */
#pragma once

#include <linux/types.h>

#define MAX_PORTS 4096
#define MAX_DEVICES (1 << 15)
#define MAX_PREFIXES 1024
#define MAX_BASELINES 4096

/* The names after the prefix, in lower case, are the values of the metrics' labels. */
enum protocol {
    PROTOCOL_NTPV4,
    PROTOCOL_NTPV5,
    PROTOCOL_UDPLITE,
    PROTOCOL_PTP,
    PROTOCOL_COUNT,
};

enum result {
    RESULT_CORRECTED,
    RESULT_NO_FIELD,
    RESULT_MALFORMED,
    RESULT_AUTHENTICATED,
    RESULT_OVER_LIMIT,
    RESULT_NOT_FORWARDED,
    RESULT_OTHER_VERSION,
    RESULT_OTHER_MODE,
    RESULT_TOO_MANY_FIELDS,
    RESULT_FRAGMENT,
    RESULT_COALESCED,
    RESULT_DISABLED,
    RESULT_NO_MEMORY,
    RESULT_NO_STATE,
    RESULT_NO_ROOM,
    RESULT_OVER_ROUND_TRIP,
    RESULT_KISS_OF_DEATH,
    RESULT_HELD,
    RESULT_OVERDUE,
    RESULT_OVER_BUDGET,
    RESULT_CANNOT_HOLD,
    RESULT_NO_EGRESS_HOOK,
    RESULT_EXEMPT,
    RESULT_OBSERVED,
    RESULT_TWO_STEP,
    RESULT_INCOMPLETE,
    RESULT_OVERTAKEN,
    RESULT_COUNT,
};

/* What a port counts besides its packets' results. */
enum event {
    EVENT_TRACKED, /* a packet is expected at the driver */
    EVENT_SEEN,    /* a tracked packet has reached the driver */
    /* What became of the estimate for a plain client's response. See roles/excess.h. */
    EVENT_ESTIMATE_UP,
    EVENT_ESTIMATE_DOWN,
    EVENT_ESTIMATE_NOT_BUSY,
    EVENT_ESTIMATE_UNCLEAR,
    EVENT_ESTIMATE_NO_BASELINE,
    EVENT_ESTIMATE_NO_EXCESS,
    EVENT_ESTIMATE_NO_INTERVAL,
    EVENT_ESTIMATE_OVER_LIMIT,
    EVENT_ESTIMATE_INCONSISTENT,
    EVENT_ESTIMATE_NO_CLOCK,
    /* A stock host's packet that a missing role has left uncorrected. See roles/report.h. */
    EVENT_WITHOUT_ROLE_REQUEST,  /* it left by a port that is not for `servers` */
    EVENT_WITHOUT_ROLE_RESPONSE, /* it left by a port that is not for `clients` */
    EVENT_WITHOUT_ROLE_ARRIVAL,  /* a request that came in by no port for `clients` */
    EVENT_UNQUEUED,              /* a timing packet has skipped the port's queue */
    EVENT_COUNT,
};

enum port_flag {
    PORT_XDP = 1 << 0,                /* the arrival time is read in XDP */
    PORT_XDP_FORWARDS = 1 << 1,       /* XDP forwards the timing packets that arrive here */
    PORT_PARTIAL_CHECKSUMS = 1 << 2,  /* XDP may see checksums that offload has yet to finish */
    PORT_UDP_CHECKSUM = 1 << 3,       /* repair the UDP checksum, not the complement */
    PORT_HAS_MANAGED_LOWER = 1 << 4,  /* stacked on at least one other port */
    PORT_ALL_LOWERS_MANAGED = 1 << 5, /* every way down leads through another port */
    PORT_CLIENTS = 1 << 6,
    PORT_SERVERS = 1 << 7,
    PORT_TX_TRACK = 1 << 8,         /* packets are followed from TC egress to the driver */
    PORT_AWARE_SERVERS = 1 << 9,    /* `aware_servers` is not empty */
    PORT_HOLD = 1 << 10,            /* responses that must stay unchanged are held */
    PORT_ENDS_INGRESS = 1 << 11,    /* TC ingress itself takes responses past a download shaper */
    PORT_XDP_CHECKS_VLAN = 1 << 12, /* XDP forwards if the driver reports no VLAN tag */
    PORT_OVER_PPPOE = 1 << 13,      /* a PPP device that hands its packets to an Ethernet device */
    PORT_TIMED_BELOW = 1 << 14,     /* a device below runs TC ingress, though not TC egress */
    PORT_SHAPED_BELOW_ROLE = 1 << 15, /* has a download shaper, and is below a port with a role */
    PORT_HOOKLESS = 1 << 16,          /* has no egress hook; see compat/hookless_egress.h */
    PORT_BESIDE_HOOKLESS = 1 << 17,   /* some port of the router is PORT_HOOKLESS */
    PORT_ESTIMATE = 1 << 18,          /* the excess is taken out for plain clients */
    PORT_CLIENT_TABLE = 1 << 19,      /* reports name the client and the server */
    PORT_DECLARED_TRANSIT = 1 << 20,  /* the operator wants no role here */
    PORT_QUEUE_SPARES_SOCKETS = 1 << 21, /* a packet that has a socket skips the queue */
    PORT_EXEMPTS = 1 << 22,              /* `exempt` is not empty */
    PORT_OBSERVE = 1 << 23,              /* packets are measured, but not changed or held */
    PORT_PTP_MUTABLE = 1 << 24,          /* authentication leaves out PTP's correctionField */
    PORT_PTP_TWO_STEP = 1 << 25,         /* see tc/two_step.h */
    PORT_SWITCH_MEMBER = 1 << 26, /* a hardware switch makes the copies of what its bridge floods */
};

#define PORT_ROLES (PORT_CLIENTS | PORT_SERVERS)

/* Router-wide settings are repeated in each port, so one look-up gives a consistent whole. */
struct port {
    __u64 stats_key;      /* a hash of the name, so counters outlast an interface */
    __s64 max_correction; /* nanoseconds × 65536 */
    __s32 ingress_latency_ns;
    __s32 egress_latency_ns;
    __u32 queue_ifindex; /* the macvlan that takes the port's traffic, or 0. See tc/queue.h */
    __u32 relay_ifindex; /* the device below that macvlan */
    __u32 ifb_ifindex;   /* the operator's IFB that `queue.device` names, or 0 */
    /* An octet's time at the shaper's rate; 0 unless that has a class for timing packets. */
    __u32 shaper_ps_per_octet;
    /* The same three for the shaper of `queue.ingressRate`. See tc/ingress_queue.h. */
    __u32 ingress_queue_ifindex;
    __u32 ingress_relay_ifindex;
    __u32 ingress_ps_per_octet;
    __u32 framing_octets; /* what the shapers charge for a frame beyond its length */
    __u32 hold_ifindex;   /* the end of the hold device that runs ntptc_hold, or 0 */
    __u32 sleep_ifindex;  /* the hold device's other end, which has the delay lines */
    __u32 link_ifindex;   /* of the bond that it is a member of, or else its own */
    enum port_flag flags;
    __u16 id;
    __u16 field_type;
    __u8 mac[6];
    __u16 protocols; /* one bit for each enum protocol that is on */
};

/* The htb classes that the daemon makes and that skb->priority selects. */
enum htb_class {
    CLASS_SLOW_LINE = 0x7b0001, /* on the hold device */
    CLASS_FAST_LINE = 0x7b0002,
    CLASS_TIME = 0x7b0010, /* in the shaper of a queue */
};

#define SLOW_LINE_NS_PER_OCTET 8000 /* 1 Mbit/s */
#define FAST_LINE_NS_PER_OCTET 500  /* 16 Mbit/s */

struct device {
    __u32 port_ifindex;      /* of a relay: the port that it serves */
    __u8 macvlan_address[6]; /* of a relay: the address of the macvlan above it */
    __u8 is_ifb;
    __u8 serves_ingress; /* of a relay: its queue is that of `queue.ingressRate` */
};

/* A bit for each port that has such a queue, at its ifindex modulo 64. */
struct queued_ports {
    __u64 egress;
    __u64 ingress;
};

/* A device that packets are redirected to: one of a queue's, or an end of the hold device. */
struct target {
    __u32 namespace;    /* the inode of its network namespace */
    __u32 stopped;      /* set by trace/dev_down.bpf.c, and cleared by the daemon */
    __u32 needs_qdiscs; /* it drops packets once it has lost a qdisc */
};

/* A key of `aware_servers` or `exempt`. An IPv4 address comes first in `address`, followed by
 * zeros. */
struct prefix {
    __u32 bits; /* of `ipv6` and `address` together */
    __u32 ipv6;
    __be32 address[4];
};

/* A server as one port reaches it. The address is as in struct prefix. */
struct server {
    __u32 ifindex;
    __u32 ipv6;
    __be32 address[4];
};

enum asymmetry {
    ASYMMETRY_UNKNOWN,
    ASYMMETRY_REPORTED,
    ASYMMETRY_TAKEN_OUT,
};

/* An exchange as its `servers` port has measured it. See roles/excess.h. */
struct round_trip {
    struct server server;
    __u64 at_ns;     /* when the server had the request, if both ways took equally long */
    __s64 offset_ns; /* the server's clock then, less CLOCK_MONOTONIC */
    __u32 ns;        /* its time beyond the port, less the time that the server took if known */
    __u8 kind;       /* enum client_kind */
    __u8 is_local;   /* the router itself is the client */
    __u8 is_interleaved;
    __u8 asymmetry; /* enum asymmetry */
};

/* What a server's exchanges are like without queues. Rates are in units of 2^-32. */
struct baseline {
    struct server server;
    __u64 at_ns;     /* CLOCK_MONOTONIC_RAW */
    __s64 offset_ns; /* the server's clock then, less that one */
    __s32 drift;     /* the rate at which the offset changes */
    __u32 uncertainty_ns;
    __u32 uncertainty_growth; /* a rate */
    __u32 ns;                 /* the shortest round trip */
    __u32 noise_ns;           /* the excess that the path's jitter can explain */
    __u32 least_excess_ns;    /* up to this it is left alone: the noise, while the link is idle */
};

/*
 * A time daemon on the router slews CLOCK_MONOTONIC, which would bend every server's line. So those
 * are drawn against CLOCK_MONOTONIC_RAW, which BPF cannot read. This is how to get it.
 */
struct raw_clock {
    __u64 at_ns; /* CLOCK_MONOTONIC, as is the next */
    __u64 valid_until_ns;
    __s64 lead_ns; /* how far the raw clock was ahead at `at_ns` */
    __s64 rate;    /* at which that grows, in units of 2^-32 */
};

enum client_kind {
    KIND_PLAIN,
    KIND_NTS,
    KIND_KEY,         /* a symmetric key, or MS-SNTP */
    KIND_FIELD,       /* it reads the Correction Field itself */
    KIND_OTHER_FIELD, /* it uses an extension field that we do not know */
    KIND_PEER,
    KIND_NTPV5,
};

/*
 * What became of an exchange whose response has left. The two errors are those of the client's
 * offset, positive if its clock would run ahead. Addresses are as in struct prefix.
 */
struct report {
    __u64 at_ns;
    __s64 removed_ns; /* for RESULT_OBSERVED, the part of the next that would be removed */
    __s64 left_ns;    /* the error that remains, from waits in this router and known ones beyond */
    __be32 client[4];
    __be32 server[4];
    __u8 ipv6;
    __u8 kind;     /* enum client_kind */
    __u8 result;   /* enum result */
    __u8 is_timed; /* the two errors are known */
    __u8 is_local; /* the router itself is the server */
    __u8 lacks_role;
    __u8 mixes_exchanges; /* it was held, but its client pairs it with the next request */
};

/*
 * Bucket 0 holds up to 2^MIN_SHIFT ns. Each doubling from there to 2^MAX_SHIFT ns is cut into
 * 2^STEP_SHIFT buckets of equal width, upper bounds included. The last bucket holds the rest.
 */
enum histogram_shape {
    HISTOGRAM_MIN_SHIFT = 6,
    HISTOGRAM_MAX_SHIFT = 32,
    HISTOGRAM_STEP_SHIFT = 2,
    HISTOGRAM_BUCKETS = ((HISTOGRAM_MAX_SHIFT - HISTOGRAM_MIN_SHIFT) << HISTOGRAM_STEP_SHIFT) + 2,
};

struct histogram {
    __u64 sum_ns;
    __u64 buckets[HISTOGRAM_BUCKETS];
};

/* One a port and CPU. Every member is made of 64-bit counters. */
struct port_stats {
    __u64 packets[PROTOCOL_COUNT][RESULT_COUNT];
    __u64 events[EVENT_COUNT];
    struct histogram residence;
    struct histogram uncounted;
    struct histogram imbalance;
};

/* The enums that number the counters. */
struct shared_enums {
    enum protocol protocol;
    enum result result;
    enum event event;
    enum client_kind client_kind;
    enum asymmetry asymmetry;
    enum histogram_shape histogram_shape;
};
