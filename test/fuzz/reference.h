/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A second reading of the wire formats, for packet.c to compare bpf/packet/ with. It works octet by
 * octet, with the specifications' own numbers, and shares no code or constant with the data path.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* For loops over octets, whose comparisons would slow the fuzzer and tell it nothing. */
#define UNTRACED __attribute__((no_sanitize("coverage")))

struct octets {
    uint8_t *at;
    size_t length;
};

/* The big-endian number of `size` octets at `offset`. Octets past the end count as zero. */
UNTRACED static uint64_t number(struct octets octets, size_t offset, size_t size)
{
    uint64_t value = 0;

    for (size_t i = offset; i < offset + size; i++)
        value = value << 8 | (i < octets.length ? octets.at[i] : 0);
    return value;
}

/* RFC 1071, as a remainder: both of one's-complement's zeros come out as 0. */
UNTRACED static unsigned ones_sum(struct octets octets, size_t from, size_t to)
{
    uint64_t sum = 0;

    for (size_t i = from; i < to; i++)
        sum += (i - from) % 2 ? octets.at[i] : octets.at[i] * 256;
    return sum % 0xffff;
}

enum carrier {
    CARRIER_NONE,
    CARRIER_UDP,
    CARRIER_UDP_LITE,
    CARRIER_ETHERNET
};

/* What carries a message. Offsets count from the start of the frame, and may lie past its end. */
struct envelope {
    enum carrier carrier;
    size_t addresses, addresses_end;
    size_t udp, message, end, ip_end;
    size_t coverage_end; /* of the checksum */
    bool is_fragment;
};

/* Reads the IP header at `ip`. Returns the protocol at `envelope->udp`, or -1 if there is none. */
static int open_ip(struct octets frame, unsigned ethertype, size_t ip, struct envelope *envelope)
{
    unsigned version = number(frame, ip, 1) >> 4, words = number(frame, ip, 1) & 15;

    if (ethertype == 0x0800 && version == 4 && words >= 5) {
        envelope->addresses = ip + 12;
        envelope->addresses_end = ip + 20;
        envelope->udp = ip + 4 * words;
        envelope->ip_end = ip + number(frame, ip + 2, 2);
        envelope->is_fragment = number(frame, ip + 6, 2) & 0x2000;
        return number(frame, ip + 6, 2) & 0x1fff ? -1 : (int)number(frame, ip + 9, 1);
    }
    if (ethertype != 0x86dd || version != 6)
        return -1;

    int next = number(frame, ip + 6, 1);

    envelope->addresses = ip + 8;
    envelope->addresses_end = envelope->udp = ip + 40;
    envelope->ip_end = ip + 40 + number(frame, ip + 4, 2);
    for (int left = 8; left && (next == 0 || next == 43 || next == 44 || next == 60); left--) {
        size_t header = envelope->udp;

        if (next == 44 && number(frame, header + 2, 2) >> 3)
            return -1;
        envelope->is_fragment |= next == 44;
        envelope->udp += next == 44 ? 8 : 8 + 8 * number(frame, header + 1, 1);
        next = number(frame, header, 1);
    }
    return next;
}

/* For a frame whose network header is at `offset`. */
static struct envelope open_network(struct octets frame, unsigned ethertype, size_t offset)
{
    struct envelope envelope = {};

    if (ethertype == 0x88f7)
        return (struct envelope){.carrier = CARRIER_ETHERNET,
                                 .message = offset,
                                 .end = frame.length,
                                 .ip_end = frame.length};

    int protocol = open_ip(frame, ethertype, offset, &envelope);
    size_t length = number(frame, envelope.udp + 4, 2);

    envelope.message = envelope.udp + 8;
    if ((protocol != 17 && protocol != 136) || envelope.message > frame.length)
        return (struct envelope){};
    envelope.carrier = protocol == 17 ? CARRIER_UDP : CARRIER_UDP_LITE;
    envelope.end = protocol == 17 ? envelope.udp + length : envelope.ip_end;
    envelope.coverage_end = length ? envelope.udp + length : envelope.end;
    return envelope;
}

static struct envelope open_ethernet(struct octets frame)
{
    size_t at = 12;

    while (at < 20 && (number(frame, at, 2) == 0x8100 || number(frame, at, 2) == 0x88a8))
        at += 4;
    if (at + 2 > frame.length)
        return (struct envelope){};
    if (number(frame, at, 2) != 0x8864)
        return open_network(frame, number(frame, at, 2), at + 2);

    unsigned ppp = number(frame, at + 2, 2) == 0x1100 ? number(frame, at + 8, 2) : 0;

    return open_network(frame, ppp == 0x21 ? 0x0800 : ppp == 0x57 ? 0x86dd : 0, at + 10);
}

static bool uses_port(struct octets frame, const struct envelope *envelope, unsigned port)
{
    return number(frame, envelope->udp, 2) == port || number(frame, envelope->udp + 2, 2) == port;
}

static bool is_ntp(struct octets frame, const struct envelope *envelope)
{
    return (envelope->carrier == CARRIER_UDP || envelope->carrier == CARRIER_UDP_LITE) &&
           uses_port(frame, envelope, 123);
}

static bool is_ptp_event(struct octets frame, const struct envelope *envelope)
{
    return envelope->carrier == CARRIER_ETHERNET ||
           (envelope->carrier == CARRIER_UDP && !is_ntp(frame, envelope) &&
            uses_port(frame, envelope, 319));
}

/* Whether a receiver would be handed the whole message. */
static bool is_deliverable(struct octets frame, const struct envelope *envelope)
{
    if (envelope->carrier == CARRIER_UDP_LITE &&
        (!number(frame, envelope->udp + 6, 2) || envelope->coverage_end < envelope->message ||
         envelope->coverage_end > envelope->end))
        return false;
    return !envelope->is_fragment && envelope->message < envelope->end &&
           envelope->end <= envelope->ip_end && envelope->ip_end <= frame.length;
}

/* Offsets count from the start of the message. Both are 0 if it is malformed or tells no time. */
struct reading {
    size_t correction;        /* the last one in the message, or 0 */
    size_t authenticated_end; /* a change before here would fail authentication */
};

static struct reading read_ntpv4(struct octets message, unsigned field_type)
{
    struct reading reading = {};
    size_t at = 48;

    for (int fields = 1; at + 24 < message.length; fields++) {
        size_t type = number(message, at, 2), length = number(message, at + 2, 2);

        if (length < 16 || length % 4 || fields > 64)
            return (struct reading){};
        if (type == 0x0404)
            reading.authenticated_end = at + length;
        else if (type == field_type && length == 28)
            reading.correction = at + 16;
        at += length;
    }
    if (at + 4 == message.length || at + 20 == message.length || at + 24 == message.length)
        reading.authenticated_end = at = message.length;
    return at == message.length ? reading : (struct reading){};
}

static struct reading read_ntpv5(struct octets message)
{
    size_t at = 48, last = 0;
    bool is_signed = false;

    for (int fields = 1; at < message.length; fields++) {
        size_t length = number(message, at + 2, 2);

        if (length < 4 || fields > 64)
            return (struct reading){};
        is_signed |= number(message, at, 2) == 0xf502 || number(message, at, 2) == 0x0404;
        last = at;
        at += (length + 3) / 4 * 4;
    }

    bool has_field = at == message.length && last && number(message, last, 4) == 0xf506001c;

    /* A MAC never covers NTPv5's Correction Field, so only its presence matters here. */
    return (struct reading){.correction = has_field ? last + 16 : 0,
                            .authenticated_end = is_signed ? 48 : 0};
}

static struct reading read_ntp(struct octets message, unsigned field_type)
{
    unsigned version = message.at[0] >> 3 & 7, mode = message.at[0] & 7;

    if (version == 5)
        return read_ntpv5(message);
    if (mode < 1 || mode > 5)
        return (struct reading){};
    if (version == 3 && message.length > 48)
        return (struct reading){.authenticated_end = message.length};
    return version == 4 ? read_ntpv4(message, field_type) : (struct reading){};
}

static struct reading read_ptp_event(struct octets message)
{
    struct reading reading = {.correction = 8};
    size_t type = message.at[0] & 15, length = number(message, 2, 2), at = type < 2 ? 44 : 54;

    if (type > 3 || (number(message, 1, 1) & 15) != 2 || length > message.length)
        return (struct reading){};
    for (int tlvs = 1; at < length; tlvs++) {
        if (number(message, at + 2, 2) % 2 || tlvs > 64)
            return (struct reading){};
        if (number(message, at, 2) == 0x8009)
            reading.authenticated_end = length;
        at += 4 + number(message, at + 2, 2);
    }
    return at == length ? reading : (struct reading){};
}
