/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A libFuzzer target that takes a frame through bpf/packet/, compiled for the host, and compares
 * each step with reference.h. An input is a `struct settings` followed by the frame.
 */

/* The C library comes first, because libbpf redefines __always_inline and supplies an offsetof. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include "reference.h"

#include "packet/classify.h"
#include "packet/prefilter.h"
#include "packet/timestamps.h"

/* Any octets are valid settings, and zeros give a port with every protocol on. */
struct settings {
    __u8 disabled_protocols;
    __u8 repairs_udp_checksum : 1;
    __u8 has_no_link_header : 1; /* as on a tun device: the Ethernet header is taken off first */
    __u8 leaves_checksum_unfinished : 1;
    __u16 linear_length;    /* the rest is in page fragments; 0 for a frame that is all linear */
    __u16 field_type_flips; /* the bits in which the type differs from the default */
    __u16 ingress_id;
    __u16 egress_id;
    __u8 limit_halvings;
    __s64 residence;
    __s64 shift;
} __attribute__((packed));

_Static_assert(sizeof(struct settings) == 27, "packet.test.ts writes settings of this size");

/* A frame as a hook gets it. */
struct arrival {
    struct octets octets;
    bool has_link_header;
    unsigned ethertype; /* skb->protocol, for a frame with no link header */
};

/* A heap buffer of exactly that size, so that AddressSanitizer sees an access one octet outside. */
static struct octets copy_of(const uint8_t *start, size_t length)
{
    return (struct octets){memcpy(malloc(length), start, length), length};
}

static struct frame frame_of(struct octets linear, size_t length)
{
    return (struct frame){linear.at, linear.at + linear.length, length};
}

static bool prefilter(const struct arrival *arrival, const struct frame *frame)
{
    return arrival->has_link_header ? prefilter_ethernet(*frame)
                                    : prefilter_l3(*frame, bpf_htons(arrival->ethertype));
}

static enum parsed parse(const struct arrival *arrival, const struct frame *frame,
                         struct pkt_info *pkt)
{
    return arrival->has_link_header ? parse_ethernet(frame, pkt)
                                    : parse_network(frame, bpf_htons(arrival->ethertype), 0, pkt);
}

/* With only a part of the frame linear, the parser asks for more or gives the same answer. */
static void check_linear_part(const struct arrival *arrival, size_t length, enum parsed whole,
                              bool is_wanted)
{
    struct octets linear = copy_of(arrival->octets.at, length);
    struct frame frame = frame_of(linear, arrival->octets.length);
    struct pkt_info pkt = {};
    enum parsed parsed = parse(arrival, &frame, &pkt);

    assert(parsed == whole || parsed == PARSED_SHORT);
    assert(prefilter(arrival, &frame) || !is_wanted);
    if (parsed == PARSED_TIMING)
        classify(&frame, &(struct port){.protocols = 0xffff}, &pkt);
    free(linear.at);
}

static void check_ptp_message(struct octets octets, const struct envelope *envelope,
                              const struct pkt_info *pkt)
{
    struct frame frame = frame_of(octets, octets.length);
    size_t length = number(octets, envelope->message + 2, 2), end = envelope->message + length;
    bool is_message = (number(octets, envelope->message + 1, 1) & 15) == 2 && length >= 34 &&
                      end <= envelope->end && envelope->end < end + 32;

    if (is_ptp_message(&frame, pkt))
        assert(is_message && !envelope->is_fragment);
    else
        assert(!is_message || !is_deliverable(octets, envelope));
}

static bool is_switched_on(const struct port *port, struct octets octets,
                           const struct envelope *envelope)
{
    bool is_v5 = (number(octets, envelope->message, 1) >> 3 & 7) == 5;
    unsigned needed = is_v5 ? 1 << PROTOCOL_NTPV5 : 1 << PROTOCOL_NTPV4;

    if (is_ptp_event(octets, envelope))
        needed = 1 << PROTOCOL_PTP;
    else if (envelope->carrier == CARRIER_UDP_LITE)
        needed = 1 << PROTOCOL_UDPLITE | is_v5 << PROTOCOL_NTPV5;
    return (port->protocols & needed) == needed;
}

/* Returns whether the message is to be corrected. */
static bool check_classify(struct octets octets, const struct envelope *envelope,
                           const struct port *port, struct pkt_info *pkt)
{
    struct frame frame = frame_of(octets, octets.length);
    enum result result = classify(&frame, port, pkt);
    struct reading reading = {};

    if (is_deliverable(octets, envelope) && is_switched_on(port, octets, envelope)) {
        struct octets message = {octets.at + envelope->message, envelope->end - envelope->message};

        reading = is_ntp(octets, envelope) ? read_ntp(message, port->field_type)
                                           : read_ptp_event(message);
    }

    bool is_correctable = reading.correction && reading.correction >= reading.authenticated_end;

    assert((result == CORRECTABLE) == is_correctable);
    if (is_correctable)
        assert(pkt->correction == envelope->message + reading.correction);
    if (is_well_formed(result))
        assert(pkt->authenticated == (reading.authenticated_end > 0));
    return is_correctable;
}

/* Puts back the octets that were allowed to change, so that a comparison shows any others. */
static void restore(struct octets after, struct octets before, size_t offset, size_t size)
{
    memcpy(after.at + offset, before.at + offset, size);
}

static void check_finish_checksum(struct octets before, const struct envelope *envelope,
                                  const struct pkt_info *pkt, bool leaves_unfinished)
{
    size_t check = envelope->udp + 6, length = envelope->end - envelope->udp;
    unsigned pseudo_header =
        (ones_sum(before, envelope->addresses, envelope->addresses_end) + 17 + length) % 0xffff;
    unsigned unfinished = pseudo_header ?: 0xffff;

    if (leaves_unfinished) {
        before.at[check] = unfinished >> 8;
        before.at[check + 1] = unfinished;
    }

    struct octets after = copy_of(before.at, before.length);
    struct frame frame = frame_of(after, after.length);
    __u64 address_sum = pkt->ipv6 ? sum_words(after.at + envelope->addresses, 32)
                                  : sum_words(after.at + envelope->addresses, 8);
    bool was_unfinished = number(before, check, 2) == unfinished;
    bool is_finished = finish_checksum(&frame, pkt, address_sum);

    assert(is_finished == (!was_unfinished || (length <= 256 && length % 4 == 0)));
    if (was_unfinished && is_finished) {
        assert((pseudo_header + ones_sum(after, envelope->udp, envelope->end)) % 0xffff == 0);
        assert(number(after, check, 2) != 0);
        restore(after, before, check, 2);
    }
    assert(memcmp(before.at, after.at, before.length) == 0);
    free(after.at);
}

/* Corrects the frame in place, with the steps of correct_frame() in xdp/egress.h. */
static bool correct_in_place(const struct frame *frame, const struct pkt_info *pkt,
                             const struct port *port, const struct residence *residence)
{
    struct transit_part *transit = frame_at(frame, pkt->correction, sizeof(*transit));
    struct udphdr *udp = frame_at(frame, pkt->transport, sizeof(*udp));
    struct patch patch;

    assert(transit && udp);
    if (!correct(transit, pkt->covered, port, residence, &patch))
        return false;
    *transit = patch.transit;
    if (!pkt->bare && patch.sum_change && udp->check)
        udp->check = nonzero(cancel(udp->check, patch.sum_change));
    return true;
}

static void check_correction(struct octets before, const struct envelope *envelope,
                             const struct pkt_info *pkt, const struct port *port,
                             const struct settings *settings)
{
    struct octets after = copy_of(before.at, before.length);
    struct frame frame = frame_of(after, after.length);
    /* Up to nearly ten hours of either sign: calibration can make a residence negative. */
    struct residence residence = {settings->residence % (1LL << 45),
                                  port_ids(pkt->protocol, settings->ingress_id, port)};
    size_t field = pkt->correction, check = envelope->udp + 6;
    __int128 total = (__int128)(int64_t)number(before, field, 8) + (__int128)residence.ns * 65536;
    bool is_corrected = correct_in_place(&frame, pkt, port, &residence);

    assert(is_corrected == (total >= -port->max_correction && total <= port->max_correction));
    if (is_corrected) {
        bool has_checksum = envelope->carrier != CARRIER_ETHERNET && number(before, check, 2);
        bool uses_complement = is_ntp(before, envelope) && !settings->repairs_udp_checksum &&
                               field + 12 <= envelope->coverage_end;

        assert((int64_t)number(after, field, 8) == total);
        assert(
            fingerprint(&frame, pkt) ==
            fingerprint(&(struct frame){before.at, before.at + before.length, before.length}, pkt));
        if (has_checksum || uses_complement)
            assert(ones_sum(after, envelope->udp, envelope->coverage_end) ==
                   ones_sum(before, envelope->udp, envelope->coverage_end));
        if (is_ntp(before, envelope)) {
            __u16 path_id = number(before, field + 8, 2) + settings->ingress_id + port->id;

            assert(number(after, field + 8, 2) == path_id);
            restore(after, before, field + 8, uses_complement ? 4 : 2);
        }
        if (has_checksum && !uses_complement) {
            assert(number(after, check, 2) != 0);
            restore(after, before, check, 2);
        }
        restore(after, before, field, 8);
    }
    assert(memcmp(before.at, after.at, before.length) == 0);
    free(after.at);
}

/* Moves the receive timestamp of the NTP header at `header`, and compares with 128-bit arithmetic.
 */
static void check_timestamps(struct octets octets, size_t header, __s64 drawn_shift)
{
    const __int128 scaled_second = 1000000000LL * 65536, tick_second = 1LL << 32;
    const struct ntp_header *ntp = (const void *)(octets.at + header);
    uint64_t reference = number(octets, header + 16, 8), receive = number(octets, header + 32, 8);
    int64_t interval = number(octets, header + 40, 8) - receive;
    __int128 cut = interval > 1024 * tick_second    ? 1024 * tick_second
                   : interval < -1024 * tick_second ? -1024 * tick_second
                                                    : interval;

    assert(elapsed(ntp->receive_timestamp, ntp->transmit_timestamp) == interval);
    assert(to_correction(interval) == cut * scaled_second >> 32);

    __s64 shift = drawn_shift % (1800 * scaled_second);
    int64_t ticks = shift * tick_second / scaled_second;
    __be64 moved = shifted(ntp->receive_timestamp, shift);
    uint64_t kept =
        bpf_be64_to_cpu(keep_before(ntp->reference_timestamp, ntp->receive_timestamp, moved));
    int64_t lead = receive - reference; /* of the reference timestamp over the receive timestamp */
    bool is_passed = reference && lead >= 0 && (__int128)lead + ticks < 0;

    assert(bpf_be64_to_cpu(moved) == receive + ticks);
    /* Timestamps that end up more than half an era apart have no order. */
    if ((__int128)lead + ticks <= INT64_MAX)
        assert(kept == (is_passed ? reference + ticks : reference));
}

static void check_frame(const struct arrival *arrival, const struct settings *settings)
{
    struct octets octets = arrival->octets;
    struct envelope envelope = arrival->has_link_header
                                   ? open_ethernet(octets)
                                   : open_network(octets, arrival->ethertype, 0);
    struct frame frame = frame_of(octets, octets.length);
    struct pkt_info pkt = {};
    struct port port = {
        .protocols = ~settings->disabled_protocols,
        .flags = settings->repairs_udp_checksum ? PORT_UDP_CHECKSUM : 0,
        .field_type = 0xf506 ^ settings->field_type_flips,
        .id = settings->egress_id,
        .max_correction = (1LL << 61) >> settings->limit_halvings % 63,
    };
    enum parsed parsed = parse(arrival, &frame, &pkt);
    bool is_timing = parsed == PARSED_TIMING;
    bool is_general = !is_timing && parse_ptp_general(&frame, &pkt);

    assert(is_timing == (is_ntp(octets, &envelope) || is_ptp_event(octets, &envelope)));
    assert(is_general == (!is_timing && envelope.carrier == CARRIER_UDP &&
                          number(octets, envelope.udp + 2, 2) == 320));
    assert(prefilter(arrival, &frame) || !(is_timing || is_general));
    if (settings->linear_length && settings->linear_length < octets.length)
        check_linear_part(arrival, settings->linear_length, parsed, is_timing || is_general);
    if (!is_timing && !is_general)
        return;

    assert(pkt.payload == envelope.message && pkt.end == envelope.end);
    if (pkt.protocol == PROTOCOL_PTP)
        check_ptp_message(octets, &envelope, &pkt);
    else if (pkt.payload + sizeof(struct ntp_header) <= octets.length)
        check_timestamps(octets, pkt.payload, settings->shift);
    if (is_general || !check_classify(octets, &envelope, &port, &pkt))
        return;
    check_correction(octets, &envelope, &pkt, &port, settings);
    if (envelope.carrier == CARRIER_UDP)
        check_finish_checksum(octets, &envelope, &pkt, settings->leaves_checksum_unfinished);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    struct settings settings;

    if (size < sizeof(settings))
        return 0;
    memcpy(&settings, input, sizeof(settings));

    struct octets frame = {(uint8_t *)input + sizeof(settings), size - sizeof(settings)};
    size_t skipped = settings.has_no_link_header && frame.length >= ETH_HLEN ? ETH_HLEN : 0;
    struct arrival arrival = {
        .octets = copy_of(frame.at + skipped, frame.length - skipped),
        .has_link_header = !skipped,
        .ethertype = number(frame, 12, 2),
    };

    check_frame(&arrival, &settings);
    free(arrival.octets.at);
    return 0;
}
