/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The arithmetic of a correction, shared by TC and XDP. Each of them writes the result its own way.
 */
#pragma once

#include "checksum.h"

/* One packet's way through the router. */
struct passage {
    __s64 residence_ns; /* calibration included */
    __u16 port_ids;     /* ingress plus egress */
};

struct patch {
    struct transit_part transit;
    __u16 sum_change; /* what the UDP checksum has to cancel; 0 if the complement has */
};

/* Works out the field's new content. Returns false if it would pass the port's limit. */
static __always_inline bool correct(const struct transit_part *before, const struct port *port,
                                    const struct passage *passage, struct patch *patch)
{
    /*
     * The addend is far below 2^62, so a sum that wraps lands near the other end of the range,
     * where the limit refuses it.
     */
    __s64 correction = bpf_be64_to_cpu(before->delay_correction) +
                       ((__u64)passage->residence_ns << CORRECTION_FRACTION_BITS);

    if (correction > port->max_correction || correction < -port->max_correction)
        return false;

    __be64 delay_correction = bpf_cpu_to_be64(correction);
    __be16 path_id = bpf_htons(bpf_ntohs(before->path_id) + passage->port_ids);
    __u16 change = fold(sum_change(before->delay_correction, delay_correction) +
                        (__u16)~before->path_id + path_id);

    patch->transit.delay_correction = delay_correction;
    patch->transit.path_id = path_id;
    if (port->flags & PORT_UDP_CHECKSUM) {
        patch->transit.checksum_complement = before->checksum_complement;
        patch->sum_change = change;
    } else {
        patch->transit.checksum_complement = cancel(before->checksum_complement, change);
        patch->sum_change = 0;
    }
    return true;
}
