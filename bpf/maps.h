/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Every map of the data path but that of packet/ntp_ports.h, with its writers and readers. All but
 * `xdp_ports` are pinned, so the programs of one run carry on with the state of the last. The
 * programs in trace/ share them.
 */
#pragma once

#include "base.h"
#include "shared.h"
#include "state.h"

#define SKB_META_SLOTS (1 << 16)
#define REQUEST_SET_BITS 13
#define MAX_SHOWN_RESPONSES (1 << 16)
#define MAX_PTP_EVENTS 4096
#define MAX_PTP_PORTS 1024
#define TX_SET_BITS 11
#define MAX_SAMPLES 4096
#define USAGE_BITS 12
#define RETURN_NOTE_BITS 6
#define INGRESS_NOTE_BITS 12

/* --- Configuration: written by the daemon. --- */

struct port_table {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, MAX_PORTS);
    __uint(key_size, sizeof(__u32)); /* ifindex */
    __uint(value_size, sizeof(struct port));
};

/*
 * The managed ports, read by every hook. The daemon never changes a table: it builds a new one and
 * swaps it in here, so no packet can see half a change. Updating a hash in place would not do,
 * since the kernel reuses a replaced element at once, while a program may still be reading it.
 */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
    __uint(max_entries, 1);
    __type(key, __u32);
    __array(values, struct port_table);
} ports SEC(".maps");

/* Read by tc/queue.h and tc/ingress_queue.h, so that other ports need no look-up. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct queued_ports);
} queued_ports SEC(".maps");

/* Every device of the network namespace. Read by tc/pass.h and tc/queue.h. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, MAX_DEVICES);
    __type(key, __u32); /* ifindex */
    __type(value, struct device);
} devices SEC(".maps");

/* The devices that packets are redirected to. Also written by trace/dev_down.bpf.c. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, MAX_DEVICES);
    __type(key, __u32); /* ifindex */
    __type(value, struct target);
} targets SEC(".maps");

/* The servers that may be sent the Correction Field. Read by roles/destination.h. */
struct {
    __uint(type, BPF_MAP_TYPE_LPM_TRIE);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 2 * MAX_PREFIXES); /* an old list and its replacement */
    __type(key, struct prefix);
    __type(value, __u8);
} aware_servers SEC(".maps");

/* The hosts whose messages are left alone. Read by exempt.h. */
struct {
    __uint(type, BPF_MAP_TYPE_LPM_TRIE);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 2 * MAX_PREFIXES);
    __type(key, struct prefix);
    __type(value, __u8);
} exempt SEC(".maps");

/*
 * The ports that can transmit XDP frames. xdp/ingress.h redirects to them, and xdp/egress.h then
 * runs on each frame.
 */
struct {
    __uint(type, BPF_MAP_TYPE_DEVMAP_HASH);
    __uint(max_entries, MAX_PORTS);
    __type(key, __u32); /* ifindex */
    __type(value, struct bpf_devmap_val);
} xdp_ports SEC(".maps");

/* --- Counters: written at TC egress, XDP egress and the driver, and read by the daemon. --- */

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, MAX_PORTS);
    __type(key, __u64); /* port.stats_key */
    __type(value, struct port_stats);
} stats SEC(".maps");

/* Written by roles/report.h. When it is full, the oldest are dropped. */
struct {
    __uint(type, BPF_MAP_TYPE_QUEUE);
    __uint(max_entries, MAX_SAMPLES);
    __type(value, struct report);
} reports SEC(".maps");

/* --- The queue beyond a port: samples go to the daemon, and its conclusions come back. --- */

/* Written by roles/excess.h. When it is full, samples are dropped. */
struct {
    __uint(type, BPF_MAP_TYPE_QUEUE);
    __uint(max_entries, MAX_SAMPLES);
    __type(value, struct round_trip);
} round_trips SEC(".maps");

/* `baselines` and `raw_clock` are written by the daemon, and read by roles/excess.h. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, MAX_BASELINES);
    __type(key, struct server);
    __type(value, struct baseline);
} baselines SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct raw_clock);
} raw_clock SEC(".maps");

/* --- A packet's state, from one hook to the next. --- */

/* Written by XDP, and read by TC ingress on the same CPU. */
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct xdp_arrivals);
} xdp_arrivals SEC(".maps");

/* A ring, written by TC ingress and read by TC egress. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, SKB_META_SLOTS);
    __type(key, __u32);
    __type(value, struct skb_meta_slot);
} skb_metas SEC(".maps");

/* How many slots of `skb_metas` have been handed out to CPUs. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u64);
} skb_meta_head SEC(".maps");

/*
 * Written by return_to_port() just before it redirects a packet, and read and cleared by pass_of()
 * at the port's TC egress (tc/pass.h). During an upgrade the writer and the reader are of different
 * versions, so this layout must never change.
 */
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1 << RETURN_NOTE_BITS);
    __type(key, __u32);
    __type(value, __u64);
} return_notes SEC(".maps");

/* The same for a packet that returns to TC ingress, perhaps on another CPU (tc/ingress_queue.h). */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1 << INGRESS_NOTE_BITS);
    __type(key, __u32);
    __type(value, __u64);
} ingress_notes SEC(".maps");

/* Written by TC egress, and read and freed at the driver. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1 << TX_SET_BITS);
    __type(key, __u32);
    __type(value, struct tx_set);
} tx_sets SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct cpu_state);
} cpu_states SEC(".maps");

/* --- Budgets, shared by all CPUs. --- */

/* Each port's budget for timing packets that overtake other traffic. Used by tc/first.h. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 2 * MAX_PORTS);
    __type(key, __u32); /* ifindex, with INGRESS_SHARE for what arrives */
    __type(value, __u64);
} first_shares SEC(".maps");

/* Written and read through fairness.h. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1 << USAGE_BITS);
    __type(key, __u32);
    __type(value, struct usage);
} usages SEC(".maps");

/* Written and read by tc/hold.h. */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct hold_state);
} hold_state SEC(".maps");

/* --- An exchange's state, from request to response. When full, each forgets its oldest. --- */

/*
 * Written as a request leaves by a `servers` port, and completed at the driver. Taken as the
 * response arrives.
 */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1 << REQUEST_SET_BITS);
    __type(key, __u32);
    __type(value, struct request_set);
} server_requests SEC(".maps");

/*
 * Only for exchanges that may carry the Correction Field. Written as a request arrives at a
 * `clients` port, and taken as the response leaves.
 */
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1 << REQUEST_SET_BITS);
    __type(key, __u32);
    __type(value, struct request_set);
} client_requests SEC(".maps");

/*
 * For clients that may use interleaved mode. Written as a response leaves by a `clients` port, and
 * read as the client's next request arrives. The key has the receive timestamp as the client saw
 * it. It leaves out the client's UDP port, which can change with each request.
 */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, MAX_SHOWN_RESPONSES);
    __type(key, struct exchange);
    __type(value, struct shown_response);
} shown_responses SEC(".maps");

/* Both are written and read through ptp_events.h. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, MAX_PTP_EVENTS);
    __type(key, __u64); /* event_tag() */
    __type(value, struct ptp_event);
} ptp_events SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, MAX_PTP_PORTS);
    __type(key, __u32); /* ifindex */
    __type(value, struct ptp_tracking);
} ptp_trackings SEC(".maps");

/* The value of a map with one entry. */
static __always_inline void *only_entry(void *map)
{
    __u32 zero = 0;

    return bpf_map_lookup_elem(map, &zero);
}
