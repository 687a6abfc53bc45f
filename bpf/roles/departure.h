/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the steps of TC egress, and the roles among them, know of the packet that is leaving. */
#pragma once

#include "maps.h"

struct departure {
    struct skb_meta meta;
    __u64 egress_ns;  /* set by read_residence() */
    __s64 removed_ns; /* what moving the timestamps takes out of the client's offset */
    enum result result;
    __u32 role;            /* the PORT_ROLES that act on it here */
    __u64 request_tags[2]; /* of its entries in `server_requests` or `ptp_events`, or WAY_FREE */
};

/* Whether the packet's residence belongs in the histogram. */
static __always_inline bool has_residence(const struct departure *departure)
{
    return departure->result == RESULT_CORRECTED || departure->result == RESULT_OBSERVED ||
           departure->result == RESULT_TWO_STEP;
}

static __always_inline bool is_saved_request(const struct departure *departure)
{
    return departure->request_tags[0] != WAY_FREE;
}

static __always_inline __s64 residence_of(const struct departure *departure)
{
    return departure->egress_ns - departure->meta.arrival_ns + departure->meta.calibration_ns;
}

/* Reads the clock and gives the residence. Later work is not in it, so do slow work first. */
static __always_inline __s64 read_residence(struct departure *departure)
{
    departure->egress_ns = bpf_ktime_get_ns();
    return residence_of(departure);
}
