/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Wire formats, with the names that their specifications use. */
#pragma once

#include <linux/types.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_FRAGMENT_OFFSET 0x1fff
#define IPV6_FRAGMENT_OFFSET 0xfff8

struct vlan_tag {
    __be16 tci;
    __be16 ethertype;
};

#define VLAN_ID_MASK 0xfff

struct tagged_ethhdr {
    struct ethhdr ethernet;
    struct vlan_tag tag;
};

/* RFC 2516, section 4, followed by the PPP protocol of a session frame. */
struct pppoe_header {
    __u8 version_type;
    __u8 code;
    __be16 session_id;
    __be16 length; /* from `ppp_protocol` on */
    __be16 ppp_protocol;
};

#define PPPOE_VERSION_TYPE 0x11
#define PPP_IPV4 0x0021
#define PPP_IPV6 0x0057

/* The first eight octets of any IPv6 extension header. */
struct ipv6_extension {
    __u8 next_header;
    __u8 length; /* in units of 8 octets, less one */
    __be16 fragment_offset;
    __be32 rest;
};

#define NTP_PORT 123

enum ntp_mode {
    NTP_MODE_ACTIVE = 1,
    NTP_MODE_PASSIVE,
    NTP_MODE_CLIENT,
    NTP_MODE_SERVER,
    NTP_MODE_BROADCAST,
};

/* RFC 5905, section 7.3 */
struct ntp_header {
    __u8 leap_version_mode;
    __u8 stratum;
    __s8 poll;
    __s8 precision;
    __be32 root_delay;
    __be32 root_dispersion;
    __be32 reference_id;
    __be64 reference_timestamp;
    __be64 origin_timestamp;
    __be64 receive_timestamp;
    __be64 transmit_timestamp;
};

#define NTP_VERSION(first_octet) (((first_octet) >> 3) & 7)
#define NTP_MODE(first_octet) ((first_octet)&7)

/* RFC 7822, section 3 */
struct extension_header {
    __be16 type;
    __be16 length;
};

#define MIN_EXTENSION_LENGTH 16
#define MAX_MAC_LENGTH 24
#define NTS_AUTHENTICATOR 0x0404

/* The part of the Correction Field that belongs to network devices. */
struct transit_part {
    __be64 delay_correction; /* signed, nanoseconds × 65536 */
    __be16 path_id;
    __be16 checksum_complement;
} __attribute__((packed, aligned(4)));

/* RFC 7821, section 3.2: as long as a Correction Field, and also ending in a complement. */
#define CHECKSUM_COMPLEMENT_FIELD 0x2005

/* draft-mlichvar-ntp-correction-field-04, section 2 */
struct correction_field {
    struct extension_header header;
    __be64 origin_correction;
    __be16 origin_id;
    __u8 receive_correction;
    __u8 transmit_correction;
    struct transit_part transit;
} __attribute__((packed, aligned(4)));

#define CORRECTION_FRACTION_BITS 16

_Static_assert(sizeof(struct correction_field) == 28, "the Correction Field is 28 octets");

/* draft-ietf-ntp-ntpv5-07: the same layout, under a type of its own. */
#define NTPV5_CORRECTION_FIELD 0xf506
#define NTPV5_MAC_FIELD 0xf502
#define NTPV5_DRAFT_FIELD 0xf5ff
/* These, but for the MAC, carry no time: Padding, the two for Reference IDs, and Server
 * Information. */
#define NTPV5_FIRST_TIMELESS_FIELD 0xf501
#define NTPV5_LAST_TIMELESS_FIELD 0xf505

/* The header of that draft. Its last three members lie where NTPv4 has its own. */
struct ntpv5_header {
    __u8 leap_version_mode;
    __u8 stratum;
    __s8 poll;
    __s8 precision;
    __be32 root_delay;
    __be32 root_dispersion;
    __u8 timescale;
    __u8 era; /* of the receive timestamp */
    __be16 flags;
    __be64 server_cookie;
    __be64 client_cookie;
    __be64 receive_timestamp;
    __be64 transmit_timestamp;
};

#define NTPV5_INTERLEAVED 0x2

/* The Draft Identification field: a name such as "draft-ietf-ntp-ntpv5-07", and a zero. */
struct ntpv5_draft_field {
    struct extension_header header;
    __be64 name[3];
} __attribute__((packed, aligned(4)));

#define NTPV5_DRAFT_LENGTH 27
/* The names of the drafts that have this header end in "tpv5-07" to "tpv5-09". */
#define NTPV5_FIRST_DRAFT 0x747076352d303700ULL
#define NTPV5_LAST_DRAFT 0x747076352d303900ULL

#define PTP_EVENT_PORT 319
#define PTP_GENERAL_PORT 320
#define PTP_MAX_PADDING 32 /* up to the shortest Ethernet frame, or two spare octets over UDP */
#define PTP_AUTHENTICATION_TLV 0x8009

enum ptp_type {
    PTP_SYNC,
    PTP_DELAY_REQ,
    PTP_PDELAY_REQ,
    PTP_PDELAY_RESP, /* the last of the event messages */
    PTP_FOLLOW_UP = 8,
    PTP_DELAY_RESP,
};

#define PTP_TYPE(first_octet) ((first_octet)&0xf)
#define PTP_TWO_STEP_FLAG 0x0200
#define PTP_PROFILE_SPECIFIC_1 0x2000

/* IEEE 1588 */
struct ptp_header {
    __u8 message_type; /* in the low nibble, as is the version */
    __u8 version;
    __be16 message_length;
    __u8 domain_number;
    __u8 minor_sdo_id;
    __be16 flags;
    __be64 correction_field; /* signed, nanoseconds × 65536 */
    __be32 type_specific;
    __u8 source_port_identity[10];
    __be16 sequence_id;
    __u8 control;
    __s8 log_message_interval;
} __attribute__((packed, aligned(2)));

#define PTP_TIMESTAMP_LENGTH 10
#define PTP_PORT_IDENTITY_LENGTH 10
