/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Writes a residence time into a message's Correction Field, or into PTP's correctionField. */
#pragma once

#include "roles/departure.h"
#include "tc/skb.h"

static __always_inline enum result write_residence(struct __sk_buff *skb,
                                                   const struct pkt_info *pkt,
                                                   const struct port *port, __u16 ingress_id,
                                                   __s64 residence_ns)
{
    struct frame frame = frame_of_skb(skb);
    const struct transit_part *before = frame_at(&frame, pkt->correction, sizeof(*before));
    struct patch patch;
    struct residence residence = {
        .port_ids = port_ids(pkt->protocol, ingress_id, port),
        .ns = usable_residence(pkt->protocol, residence_ns),
    };

    if (!before)
        return RESULT_MALFORMED;
    if (unlikely(port->flags & PORT_OBSERVE))
        return RESULT_OBSERVED;
    if (!correct(before, pkt->covered, port, &residence, &patch))
        return RESULT_OVER_LIMIT;
    if (!rewrite(skb, pkt, pkt->correction, &patch.transit, sizeof(patch.transit),
                 patch.sum_change))
        return RESULT_NO_MEMORY;
    return RESULT_CORRECTED;
}

/* Adds the message's own residence, as a transit port does. */
static __always_inline enum result add_to_field(struct __sk_buff *skb, const struct pkt_info *pkt,
                                                const struct port *port,
                                                struct departure *departure)
{
    if (!(departure->meta.flags & META_ARRIVED))
        return RESULT_NOT_FORWARDED;
    return write_residence(skb, pkt, port, departure->meta.ingress_id, read_residence(departure));
}
