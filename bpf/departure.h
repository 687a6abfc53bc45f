/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What is known of a timing packet at TC egress, as the transit and role code work on it. */
#pragma once

#include "shared.h"
#include "ticket.h"

struct departure {
    struct ticket ticket;
    __s64 residence_ns; /* set by time_departure() */
    enum result result;
    __u32 role;      /* PORT_CLIENTS, PORT_SERVERS or 0 */
    bool remembered; /* a watched request, whose correction the program at the driver completes */
};

/* Reads the clock. What comes after this goes uncounted, so callers do their slow work first. */
static __always_inline __s64 time_departure(struct departure *departure)
{
    return departure->residence_ns = bpf_ktime_get_ns() - departure->ticket.arrival_ns;
}
