/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The arithmetic of a correction. TC and XDP each write the result their own way. */
#pragma once

#include "packet/checksum.h"

/* One packet's time in the router. */
struct residence {
    __s64 ns;       /* calibration included */
    __u16 port_ids; /* ingress plus egress; 0 for PTP, which has no Path ID */
};

struct patch {
    struct transit_part transit;
    __u16 sum_change; /* for the UDP checksum to cancel; 0 if the complement already does */
};

static __always_inline __u16 port_ids(enum protocol protocol, __u16 ingress_id,
                                      const struct port *egress)
{
    return protocol == PROTOCOL_PTP ? 0 : ingress_id + egress->id;
}

/*
 * A negative `ingressLatency` can make a residence negative. A client of NTP over PTP must refuse a
 * sample with a negative correction (RFC 10030, section 3), so PTP gets none.
 */
static __always_inline __s64 usable_residence(enum protocol protocol, __s64 ns)
{
    return protocol == PROTOCOL_PTP && ns < 0 ? 0 : ns;
}

/*
 * Adds a residence time to a correction. Overflow needs no check: the addend is far below 2^62, so
 * a sum that wraps lands near the other end of the range, and within_limit() refuses it.
 */
static __always_inline __s64 add_residence(__s64 correction, __s64 residence_ns)
{
    return correction + ((__u64)residence_ns << CORRECTION_FRACTION_BITS);
}

static __always_inline bool within_limit(const struct port *port, __s64 correction)
{
    return correction <= port->max_correction && correction >= -port->max_correction;
}

/*
 * How much the checksummed sum grows when `before` is replaced with `after`. Only the first
 * `covered` octets count, because UDP-Lite's checksum coverage can end on any octet.
 */
static __always_inline __u64 covered_change(const struct transit_part *before,
                                            const struct transit_part *after, __u64 covered)
{
    __be64 correction_mask = ~0ULL;
    __be16 id_mask = 0xffff;

    if (unlikely(covered < offsetof(struct transit_part, checksum_complement))) {
        if (covered < sizeof(correction_mask))
            correction_mask = bpf_cpu_to_be64(~(~0ULL >> 8 * covered));
        id_mask = covered > offsetof(struct transit_part, path_id) ? bpf_htons(0xff00) : 0;
    }
    return sum_change(before->delay_correction & correction_mask,
                      after->delay_correction & correction_mask) +
           (__u16) ~(before->path_id & id_mask) + (after->path_id & id_mask);
}

/*
 * Works out the field's new content, of which the checksum covers the first `covered` octets.
 * Returns false if it would pass the port's limit.
 */
static __always_inline bool correct(const struct transit_part *before, __u8 covered,
                                    const struct port *port, const struct residence *residence,
                                    struct patch *patch)
{
    __s64 correction = add_residence(bpf_be64_to_cpu(before->delay_correction), residence->ns);

    if (!within_limit(port, correction))
        return false;

    patch->transit.delay_correction = bpf_cpu_to_be64(correction);
    patch->transit.path_id = bpf_htons(bpf_ntohs(before->path_id) + residence->port_ids);

    /* A complement that the checksum does not cover can repair nothing. */
    if (port->flags & PORT_UDP_CHECKSUM || covered < sizeof(*before)) {
        patch->transit.checksum_complement = before->checksum_complement;
        patch->sum_change = csum_fold(covered_change(before, &patch->transit, covered));
    } else {
        /* The complement grows by what undoing the change would add. */
        __u64 undoing = covered_change(&patch->transit, before, sizeof(*before));

        patch->transit.checksum_complement = csum_fold(before->checksum_complement + undoing);
        patch->sum_change = 0;
    }
    return true;
}
