/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What a role can ask to have done to a packet. Roles only read the skb; tc/roles.h writes. */
#pragma once

enum ingress_action {
    INGRESS_NOTHING,
    INGRESS_RESTORE_ORIGIN, /* give the request the origin timestamp that the server knows */
};

enum egress_action {
    EGRESS_TRANSIT,        /* do only what a transit port does */
    EGRESS_ADD_FIELD,      /* add a Correction Field, then go on as for EGRESS_TRANSIT */
    EGRESS_SAVE_IMMUTABLE, /* save the request, and change nothing in it */

    /*
     * These begin by taking off the Correction Field, if there is one. If that fails, the packet is
     * treated as with EGRESS_TRANSIT.
     */
    EGRESS_SAVE_REQUEST,
    EGRESS_MOVE_TIMESTAMPS,
    EGRESS_LEAVE_UNCORRECTED,
};
