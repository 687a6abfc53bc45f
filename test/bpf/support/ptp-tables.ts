import { filler, UNITS_PER_NS } from '../../../lab/packets/ntp-packets.js';
import {
  authenticationHeader,
  ETHER_TYPE,
  extensionHeader,
  fragmentHeader,
  IP_PROTOCOL,
  type PacketOptions,
} from '../../../lab/packets/packets.js';
import {
  AUTHENTICATION_TLV,
  ptp,
  PTP_EVENT_PORT,
  PTP_GENERAL_PORT,
  PTP_TYPE,
  tlv,
} from '../../../lab/packets/ptp-packets.js';
import { each, REQUEST, type Expected, type MessageRow } from './packet-tables.js';
import { LIMIT_NS } from './rig.js';

const { vlan, qinq } = ETHER_TYPE;
const UDP = { sourcePort: PTP_EVENT_PORT, destinationPort: PTP_EVENT_PORT };
const ETHERNET = { etherType: ETHER_TYPE.ptp };

export const TRANSPORTS: Record<string, PacketOptions> = {
  'UDP/IPv4': UDP,
  'UDP/IPv6': { ...UDP, ip: 6 },
  'tagged UDP/IPv4': { ...UDP, vlans: [vlan] },
  Ethernet: ETHERNET,
  'Ethernet with two tags': { ...ETHERNET, vlans: [qinq, vlan] },
};

const withTlvs = (...tlvs: Buffer[]) => ptp({ tlvs });
const empties = (count: number) => Array<Buffer>(count).fill(tlv(3, 0));
const signature = tlv(AUTHENTICATION_TLV, 22);
const { delayReq, pdelayReq, followUp } = PTP_TYPE;
const ntpInside = Buffer.concat([tlv(0x2023, 0, REQUEST.length), REQUEST]);

export const PTP_MESSAGES: MessageRow[] = [
  ...each([0, 1, 2, 3], (type): MessageRow => [`type ${type}`, ptp({ type }), 'corrected']),
  ...each([4, 7, 8, 9, 10, 11, 12, 13, 15], (type): MessageRow => [
    `type ${type}`,
    ptp({ type }),
    'other_mode',
  ]),
  ...each([0, 1, 3, 10], (version): MessageRow => [
    `version ${version}`,
    ptp({ version }),
    'other_version',
  ]),
  ['version 2.1', ptp({ minorVersion: 1 }), 'corrected'],
  ["802.1AS's majorSdoId", ptp({ majorSdoId: 1 }), 'corrected'],
  ['version 1 of a general type', ptp({ version: 1, type: followUp }), 'other_version'],

  ['33 octets of a general message', ptp({ type: followUp }).subarray(0, 33), 'malformed'],
  ['34 octets of a general message', ptp({ type: followUp }).subarray(0, 34), 'other_mode'],
  ['a Sync that is an octet short', ptp().subarray(0, -1), 'malformed'],
  ...each([0, 34, 43, 46, 0xffff], (messageLength): MessageRow => [
    `a Sync that claims ${messageLength}`,
    ptp({ messageLength }),
    'malformed',
  ]),
  ['a Pdelay_Req as short as a Sync', ptp({ type: pdelayReq, messageLength: 44 }), 'malformed'],
  ['two spare octets, as ptp4l sends over IPv6', ptp({ trailer: filler(2) }), 'corrected'],
  ['an odd trailer', ptp({ trailer: filler(3) }), 'corrected'],
  ['a trailer that reads as a signature', ptp({ trailer: signature }), 'corrected'],

  [
    'an NTP request in a TLV, as chrony sends',
    ptp({ type: delayReq, tlvs: [ntpInside] }),
    'corrected',
  ],
  ['a TLV of 3000 octets', withTlvs(tlv(3, 3000)), 'corrected'],
  ['64 TLVs', withTlvs(...empties(64)), 'corrected'],
  ['65 TLVs', withTlvs(...empties(65)), 'too_many_fields'],
  ['two TLVs of odd length', withTlvs(tlv(3, 1), tlv(3, 1)), 'malformed'],
  ['half a TLV header', withTlvs(filler(2)), 'malformed'],
  ['a TLV that claims 65532', withTlvs(tlv(3, 4, 0xfffc)), 'malformed'],
  [
    'a TLV that reaches into the trailer',
    ptp({ tlvs: [tlv(3, 4, 6)], trailer: filler(2) }),
    'malformed',
  ],
  ['a signature', withTlvs(signature), 'authenticated'],
  ['a signature on a Pdelay_Req', ptp({ type: pdelayReq, tlvs: [signature] }), 'authenticated'],
  ['a signature before another TLV', withTlvs(signature, tlv(3, 6)), 'authenticated'],
  ['a signature as the 64th TLV', withTlvs(...empties(63), signature), 'authenticated'],
  ['a signature 3000 octets in', withTlvs(tlv(3, 2952), signature), 'authenticated'],
  ['a signature before a bad TLV', withTlvs(signature, tlv(3, 2, 4)), 'malformed'],
  ['a signature inside another TLV', withTlvs(tlv(3, 0, signature.length), signature), 'corrected'],

  ['a negative, fractional correction', ptp({ correction: -0x1234_5678_9abcn }), 'corrected'],
  ['a correction at the limit', ptp({ correction: LIMIT_NS * UNITS_PER_NS }), 'over_limit'],
  ['a correction too large to represent', ptp({ correction: 2n ** 63n - 1n }), 'over_limit'],
  ['the most negative correction', ptp({ correction: -(2n ** 63n) }), 'over_limit'],
];

type EnvelopeRow = [description: string, options: PacketOptions, expected: Expected];

/** Ways to carry a Sync. */
export const PTP_ENVELOPES: EnvelopeRow[] = [
  ['only to port 319', { destinationPort: PTP_EVENT_PORT }, 'corrected'],
  ['only from port 319', { ...UDP, destinationPort: 40123 }, 'corrected'],
  ['to port 320', { destinationPort: PTP_GENERAL_PORT }, 'other'],
  ['from port 319 to port 123, as NTP', { ...UDP, destinationPort: 123 }, 'other_version'],
  ['from port 123 to port 319, as NTP', { ...UDP, sourcePort: 123 }, 'other_version'],
  ['as TCP', { ...UDP, protocol: IP_PROTOCOL.tcp }, 'other'],
  ['as UDP-Lite', { ...UDP, protocol: IP_PROTOCOL.udpLite }, 'other'],
  ['under AH', { ...UDP, headers: [authenticationHeader()] }, 'other'],
  ['with no checksum', { ...UDP, udpChecksum: 0 }, 'corrected'],
  ['with a bad checksum', { ...UDP, udpChecksum: 0xbad }, 'corrected'],
  ['with IPv4 options', { ...UDP, ipv4Options: Buffer.alloc(40, 1) }, 'corrected'],
  [
    'with a hop-by-hop header',
    { ...UDP, ip: 6, headers: [extensionHeader(IP_PROTOCOL.hopByHop)] },
    'corrected',
  ],
  ['as an IPv4 fragment', { ...UDP, ipv4Fragment: 0x2000 }, 'fragment'],
  ['as an IPv6 fragment', { ...UDP, ip: 6, headers: [fragmentHeader()] }, 'fragment'],
  ['with a UDP length inside the message', { ...UDP, udpLength: 50 }, 'malformed'],
  ['with an IP length past the frame', { ...UDP, ipLength: 73 }, 'malformed'],
  ['over Ethernet with padding', { ...ETHERNET, padding: filler(2) }, 'corrected'],
  ['over Ethernet with one tag', { ...ETHERNET, vlans: [vlan] }, 'corrected'],
  ['over Ethernet with three tags', { ...ETHERNET, vlans: [qinq, vlan, vlan] }, 'other'],
];
