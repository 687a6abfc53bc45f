import {
  correctionField,
  extensionField,
  FIELD_TYPE,
  filler,
  mac,
  ntp,
  ntpHeader,
} from '../../../lab/packets/ntp-packets.js';
import {
  authenticationHeader,
  ETHER_TYPE,
  extensionHeader,
  fragmentHeader,
  frame,
  IP_PROTOCOL,
  type PacketOptions,
} from '../../../lab/packets/packets.js';
import type { Result } from './model.js';

export type Expected = Result | 'other';

export const field = correctionField({
  originCorrection: 0x0102030405n,
  originId: 0x0607,
  receiveCorrection: 8,
  transmitCorrection: 9,
  delayCorrection: 0x0a0b0c0dn,
  pathId: 0x0e0f,
  complement: 0x1011,
});
export const REQUEST = ntp(field);

export const unknown = (size: number, claimedSize = size) =>
  extensionField(0x7777, size, claimedSize);
export const unknowns = (count: number) => Array<Buffer>(count).fill(unknown(16));
const authenticator = extensionField(FIELD_TYPE.ntsAuthenticator, 40);
const complement = extensionField(FIELD_TYPE.complement, 28);
const headed = (header: Parameters<typeof ntpHeader>[0]) =>
  Buffer.concat([ntpHeader(header), field]);
export const each = <T, Row>(values: T[], row: (value: T) => Row) => values.map(row);

/** A fourth column gives the offset of the field that changes, where there is a choice. */
export type MessageRow = [description: string, message: Buffer, expected: Expected, field?: number];

export const MESSAGES: MessageRow[] = [
  ...each([1, 2, 3, 4, 5], (mode): MessageRow => [`mode ${mode}`, headed({ mode }), 'corrected']),
  ...each([0, 6, 7], (mode): MessageRow => [`mode ${mode}`, headed({ mode }), 'other_mode']),
  ...each([0, 1, 2, 6, 7], (version): MessageRow => {
    return [`version ${version}`, headed({ version }), 'other_version'];
  }),
  ['version 3', ntpHeader({ version: 3 }), 'other_version'],
  ['version 3 with more after it, as a MAC', headed({ version: 3 }), 'authenticated'],
  ['version 2 in mode 6', headed({ version: 2, mode: 6 }), 'other_version'],
  ['an unsynchronised sender', headed({ leap: 3 }), 'corrected'],

  ['an empty datagram', Buffer.alloc(0), 'malformed'],
  ['one octet', ntp().subarray(0, 1), 'malformed'],
  ['a header that is an octet short', ntp().subarray(0, 47), 'malformed'],
  ['a header that is a crypto-NAK short', ntp().subarray(0, 44), 'malformed'],
  ['a short control message', ntpHeader({ mode: 6 }).subarray(0, 12), 'other_mode'],
  ['a bare header', ntp(), 'no_field'],

  ['another field alone', ntp(unknown(28)), 'no_field'],
  ['our type with length 32', ntp(extensionField(FIELD_TYPE.correction, 32)), 'no_field'],
  [
    'our type with length 16',
    ntp(extensionField(FIELD_TYPE.correction, 16), unknown(28)),
    'no_field',
  ],
  ['our type with its octets swapped', ntp(correctionField({ type: 0x06f5 })), 'no_field'],
  ['the field inside another', ntp(unknown(4, 32), field), 'no_field'],
  ['the field after the shortest field', ntp(unknown(16), field), 'corrected', 64],
  ['the field before another', ntp(field, unknown(28)), 'corrected', 48],
  ['the field before a Checksum Complement field', ntp(field, complement), 'corrected', 48],
  ['a Checksum Complement field alone', ntp(complement), 'no_field'],
  ['three Correction Fields', ntp(field, field, field), 'corrected', 104],
  [
    'the field, then our type with length 32',
    ntp(field, extensionField(FIELD_TYPE.correction, 32)),
    'corrected',
    48,
  ],
  ['the field at the end of a full frame', ntp(unknown(1376), field), 'corrected', 1424],
  ['the field 3000 octets in', ntp(unknown(2952), field), 'corrected', 3000],
  ['the field as the 64th', ntp(...unknowns(63), field), 'corrected'],
  ['the field as the 65th', ntp(...unknowns(64), field), 'too_many_fields'],
  ['the field as the first of 65', ntp(field, ...unknowns(63), unknown(28)), 'too_many_fields'],
  ['64 fields and a MAC', ntp(field, ...unknowns(63), mac(24)), 'authenticated'],

  ...each([0, 4, 12, 18, 29, 64, 0xfffc], (size): MessageRow => {
    return [`a field of 32 octets that claims ${size}`, ntp(unknown(32, size), field), 'malformed'];
  }),
  ['a 12-octet field', ntp(unknown(12), field), 'malformed'],
  ['an 18-octet field', ntp(unknown(18), field), 'malformed'],
  ['a bad field after ours', ntp(field, unknown(28, 32)), 'malformed'],
  ['the field cut short', REQUEST.subarray(0, -1), 'malformed'],
  ...each([1, 2, 3, 8, 12, 16, 21, 23, 25], (size): MessageRow => {
    return [`${size} stray octets after the field`, ntp(field, filler(size)), 'malformed'];
  }),
  ['a last field of 16 octets', ntp(field, unknown(16)), 'malformed'],

  ...[4, 20, 24].flatMap((size): MessageRow[] => [
    [`the field and a MAC of ${size}`, ntp(field, mac(size)), 'authenticated'],
    [`a MAC of ${size} alone`, ntp(mac(size)), 'no_field'],
    [`a MAC of ${size} whose key ID reads as our header`, ntp(mac(size, 0xf506001c)), 'no_field'],
    [
      `the field and a MAC of ${size} whose key ID reads as a field of ${size}`,
      ntp(field, mac(size, 0x77770000 + size)),
      'authenticated',
    ],
  ]),
  ['the field before an NTS authenticator', ntp(field, authenticator), 'authenticated'],
  [
    'the field well before an authenticator',
    ntp(field, unknown(16), authenticator, unknown(28)),
    'authenticated',
  ],
  ['the field after an authenticator', ntp(authenticator, field), 'corrected', 88],
  ['a field on each side of an authenticator', ntp(field, authenticator, field), 'corrected', 116],
  ['the field between authenticators', ntp(authenticator, field, authenticator), 'authenticated'],
  [
    'the field after an authenticator, then a MAC',
    ntp(authenticator, field, mac(20)),
    'authenticated',
  ],
  ['an authenticator alone', ntp(authenticator), 'no_field'],
];

const { vlan, qinq } = ETHER_TYPE;
const { hopByHop, routing, destination } = IP_PROTOCOL;
const UDP_LENGTH = 8 + REQUEST.length;
const destinationHeaders = (count: number) => Array(count).fill(extensionHeader(destination));

type EnvelopeRow = [description: string, options: PacketOptions, expected: Expected];

/** Ways to carry REQUEST, each tried with both versions of IP. */
const ANY_IP: EnvelopeRow[] = [
  ['from port 123', { sourcePort: 123, destinationPort: 40123 }, 'corrected'],
  ['from and to port 123', { sourcePort: 123 }, 'corrected'],
  ['to port 124', { destinationPort: 124 }, 'other'],
  ['to port 123 with its octets swapped', { destinationPort: 0x7b00 }, 'other'],
  ['as TCP', { protocol: IP_PROTOCOL.tcp }, 'other'],
  ['as UDP-Lite, which is off', { protocol: IP_PROTOCOL.udpLite }, 'other'],
  ['as ESP', { protocol: IP_PROTOCOL.esp }, 'other'],
  ['under AH', { headers: [authenticationHeader()] }, 'other'],
  ['as ARP', { etherType: ETHER_TYPE.arp }, 'other'],
  ['with a VLAN tag', { vlans: [vlan] }, 'corrected'],
  ['with 802.1ad tags', { vlans: [qinq, vlan] }, 'corrected'],
  ['with two 802.1Q tags', { vlans: [vlan, vlan] }, 'corrected'],
  ['in PPPoE', { pppoe: true }, 'corrected'],
  ['in PPPoE on a VLAN', { pppoe: true, vlans: [vlan] }, 'corrected'],
  ['with three tags', { vlans: [qinq, vlan, vlan] }, 'other'],
  ['with frame padding as long as a MAC', { padding: mac(20) }, 'corrected'],
  ['with odd frame padding', { padding: filler(3) }, 'corrected'],
  ['with a second field as frame padding', { padding: field }, 'corrected'],
  ['with a second field after the datagram', { surplus: field }, 'corrected'],
  ['with a UDP length that leaves out the field', { udpLength: 56 }, 'no_field'],
  ['with UDP length 0', { udpLength: 0 }, 'malformed'],
  ['with UDP length 7', { udpLength: 7 }, 'malformed'],
  ['with UDP length 65535', { udpLength: 0xffff }, 'malformed'],
  [
    'with a UDP length that reaches into padding',
    { udpLength: UDP_LENGTH + 28, padding: field },
    'malformed',
  ],
  ['with IP length 0', { ipLength: 0 }, 'malformed'],
  ['with an IP length inside the datagram', { ipLength: UDP_LENGTH - 1 }, 'malformed'],
  ['with an IP length past the frame', { ipLength: UDP_LENGTH + 21 }, 'malformed'],
];

const IPV4: EnvelopeRow[] = [
  ['with 4 octets of options', { ipv4Options: Buffer.alloc(4, 1) }, 'corrected'],
  ['with 40 octets of options', { ipv4Options: Buffer.alloc(40, 1) }, 'corrected'],
  ["with Don't Fragment", { ipv4Fragment: 0x4000 }, 'corrected'],
  ['as a first fragment', { ipv4Fragment: 0x2000 }, 'fragment'],
  [
    'as the first fragment of a long datagram',
    { ipv4Fragment: 0x2000, udpLength: 2000 },
    'fragment',
  ],
  ['as a middle fragment', { ipv4Fragment: 0x2001 }, 'other'],
  ['as a last fragment', { ipv4Fragment: 0x1000 }, 'other'],
  ["under IPv6's EtherType", { etherType: ETHER_TYPE.ipv6 }, 'other'],
];

const reservedSet = { ...fragmentHeader(), bytes: Buffer.from('00ff000100000001', 'hex') };

const IPV6: EnvelopeRow[] = [
  ['with a hop-by-hop header', { headers: [extensionHeader(hopByHop)] }, 'corrected'],
  ['with a routing header', { headers: [extensionHeader(routing, 24)] }, 'corrected'],
  [
    'with the longest destination header',
    { headers: [extensionHeader(destination, 2048)] },
    'corrected',
  ],
  [
    'with tags and every header',
    {
      vlans: [qinq, vlan],
      headers: [hopByHop, destination, routing, destination].map((type) =>
        extensionHeader(type, 16),
      ),
    },
    'corrected',
  ],
  ['with 8 extension headers', { headers: destinationHeaders(8) }, 'corrected'],
  ['with 9 extension headers', { headers: destinationHeaders(9) }, 'other'],
  [
    'under AH after a hop-by-hop header',
    { headers: [extensionHeader(hopByHop), authenticationHeader()] },
    'other',
  ],
  ['as a first fragment', { headers: [fragmentHeader()] }, 'fragment'],
  ['as a first fragment with the reserved octet set', { headers: [reservedSet] }, 'fragment'],
  ['as an atomic fragment', { headers: [fragmentHeader({ more: false })] }, 'fragment'],
  ['as a later fragment', { headers: [fragmentHeader({ offset: 8 })] }, 'other'],
  ["under IPv4's EtherType", { etherType: ETHER_TYPE.ipv4 }, 'other'],
];

export type FrameRow = [description: string, frame: Buffer, expected: Expected];

function framed(ip: 4 | 6, rows: EnvelopeRow[]): FrameRow[] {
  return rows.map(([text, options, expected]) => [
    `IPv${ip} ${text}`,
    frame(REQUEST, { ip, ...options }),
    expected,
  ]);
}

const startingWith = (ip: 4 | 6, octet: number) => frame(REQUEST, { ip }).fill(octet, 14, 15);

export const FRAMES: FrameRow[] = [
  ...framed(4, [...ANY_IP, ...IPV4]),
  ...framed(6, [...ANY_IP, ...IPV6]),
  ['IPv4 that claims version 5', startingWith(4, 0x55), 'other'],
  [
    'IPv4 with a header of 16 octets, before what reads as port 123',
    frame(REQUEST, { destination: '198.51.0.123' }).fill(0x44, 14, 15),
    'other',
  ],
  ['IPv6 that claims version 7', startingWith(6, 0x70), 'other'],
];
