/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the roles remember of an exchange, from its request until its response. */
#pragma once

#include "ways.h"

/* Pairs an NTP response with its request, on one side of any NAT. IPv4 addresses end in zeros. */
struct exchange {
    __be32 client[4];
    __be32 server[4];
    __be16 client_port;
    __be16 server_port;
    __u32 ipv6;
    __be64 origin_timestamp; /* of the response */
};

enum request_flag {
    REQUEST_PLAIN = 1 << 0,          /* a bare header, which came in by a `clients` port */
    REQUEST_HAD_FIELD = 1 << 1,      /* it came with a Correction Field, so the response gets one */
    REQUEST_OVER_LIMIT = 1 << 2,     /* its correction passed `max_correction` */
    REQUEST_MAY_INTERLEAVE = 1 << 3, /* the server may answer in interleaved mode (RFC 9769) */
    REQUEST_INTERLEAVED = 1 << 4,    /* the copy saved for an interleaved response */
    REQUEST_IMMUTABLE = 1 << 5,      /* its response must not change, so is held instead */
    REQUEST_LOCAL = 1 << 6,          /* the router itself sent it */
    REQUEST_NO_TIMESTAMP = 1 << 7,   /* its transmit timestamp is zero */
    REQUEST_VERSION_3 = 1 << 8,
    REQUEST_NOT_YET_FOUND = 1 << 9, /* in a response's metadata: see pair_at_egress() */
    REQUEST_ESTIMATED = 1 << 10,    /* `asymmetry_ns` is to be taken out */
};

/* What the roles remember of a request until its response leaves. Corrections are ns × 65536. */
struct request {
    __u64 arrival_ns;
    __s64 calibration_ns;
    __s64 correction;     /* up to its leaving by a `servers` port: the draft's Origin Correction */
    __s64 previous_delay; /* interleaved mode: the correction of the previous response */
    __u16 flags;          /* enum request_flag */
    __u16 path_id;
    __s32 asymmetry_ns; /* of the waits beyond the port, or 0 if unknown. See roles/excess.h */
};

/* When and where a request left by a `servers` port. */
struct sending {
    __u64 ns;
    __u32 ifindex;
    bool estimates; /* that port has PORT_ESTIMATE */
};

struct request_set {
    struct ways ways; /* tagged with tag_of() the exchange */
    struct saved_request {
        struct exchange exchange;
        struct request request;
        struct sending sending;
    } entries[WAYS];
};

/* A response whose receive timestamp was changed for a client that may interleave. */
struct shown_response {
    __be64 receive_timestamp; /* as the server wrote it */
    __s64 delay_correction;
};
