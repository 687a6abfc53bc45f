import { addressBytes } from '../../host/udp/socket-address.js';
import { internetChecksum } from './checksum.js';

export const ETHER_TYPE = {
  ipv4: 0x0800,
  arp: 0x0806,
  ipv6: 0x86dd,
  vlan: 0x8100,
  qinq: 0x88a8,
  ptp: 0x88f7,
  pppoe: 0x8864,
};
export const IP_PROTOCOL = {
  hopByHop: 0,
  tcp: 6,
  udp: 17,
  routing: 43,
  fragment: 44,
  esp: 50,
  ah: 51,
  destination: 60,
  udpLite: 136,
};

export const DEFAULTS = {
  sourceMac: '02:00:00:aa:00:01',
  destinationMac: '02:00:00:aa:00:02',
  4: { source: '192.0.2.2', destination: '198.51.100.2' },
  6: { source: '2001:db8:1::2', destination: '2001:db8:2::2' },
};

/** A header between IP and UDP. Its first octet, the next protocol, is filled in. */
export interface InnerHeader {
  protocol: number;
  bytes: Buffer;
}

/** Lengths and checksums that are left out come out right. */
export interface PacketOptions {
  ip?: 4 | 6;
  source?: string;
  destination?: string;
  ttl?: number;
  protocol?: number;
  /** IPv4's total length, or IPv6's payload length. */
  ipLength?: number;
  ipv4Options?: Buffer;
  /** IPv4's flags and fragment offset. */
  ipv4Fragment?: number;
  ipv4Checksum?: number;
  headers?: InnerHeader[];
  sourcePort?: number;
  destinationPort?: number;
  udpLength?: number;
  /** `partial` is what a sender leaves for checksum offload: the pseudo-header's sum. */
  udpChecksum?: number | 'partial';
  /** Octets inside the IP packet but after the datagram. */
  surplus?: Buffer;
  sourceMac?: string;
  destinationMac?: string;
  /** The EtherType of each VLAN tag, outermost first. */
  vlans?: number[];
  etherType?: number;
  /** Puts the IP packet into a PPPoE session frame. */
  pppoe?: boolean;
  /** Octets after the IP packet. */
  padding?: Buffer;
}

/** Big-endian 16-bit words. */
export function be16(...values: number[]): Buffer {
  return Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));
}

export function macBytes(address: string): Buffer {
  return Buffer.from(address.replaceAll(':', ''), 'hex');
}

/** An IPv6 hop-by-hop, routing or destination header that asks for nothing. */
export function extensionHeader(protocol: number, size = 8): InnerHeader {
  const bytes = Buffer.alloc(size);
  bytes[1] = size / 8 - 1;
  return { protocol, bytes };
}

export function fragmentHeader({ offset = 0, more = true } = {}): InnerHeader {
  return { protocol: IP_PROTOCOL.fragment, bytes: be16(0, offset | Number(more), 0, 1) };
}

export function authenticationHeader(): InnerHeader {
  return { protocol: IP_PROTOCOL.ah, bytes: Buffer.concat([be16(4), Buffer.alloc(22, 0x5a)]) };
}

function addresses({ ip = 4, source, destination }: PacketOptions): Buffer {
  return Buffer.concat([
    addressBytes(source ?? DEFAULTS[ip].source),
    addressBytes(destination ?? DEFAULTS[ip].destination),
  ]);
}

function udpDatagram(payload: Uint8Array, options: PacketOptions = {}): Buffer {
  const { sourcePort = 40123, destinationPort = 123, udpLength = 8 + payload.length } = options;
  const datagram = Buffer.concat([be16(sourcePort, destinationPort, udpLength, 0), payload]);
  const pseudoHeader = [addresses(options), be16(options.protocol ?? IP_PROTOCOL.udp, udpLength)];
  const checksum =
    options.udpChecksum === 'partial'
      ? 0xffff - internetChecksum(...pseudoHeader)
      : (options.udpChecksum ?? (internetChecksum(...pseudoHeader, datagram) || 0xffff));
  datagram.writeUInt16BE(checksum, 6);
  return datagram;
}

/** An IP packet that carries `payload` in a UDP datagram, by default to port 123. */
export function ipPacket(payload: Uint8Array, options: PacketOptions = {}): Buffer {
  const { headers = [], ttl = 64, ipv4Options = Buffer.alloc(0) } = options;
  const protocols = [...headers.map((h) => h.protocol), options.protocol ?? IP_PROTOCOL.udp];
  const [first = 0] = protocols;
  const body = Buffer.concat([
    ...headers.map(({ bytes }, at) => Buffer.of(protocols[at + 1] ?? 0, ...bytes.subarray(1))),
    udpDatagram(payload, options),
    options.surplus ?? Buffer.alloc(0),
  ]);
  if (options.ip === 6) {
    const start = be16(0x6000, 0, options.ipLength ?? body.length, (first << 8) | ttl);
    return Buffer.concat([start, addresses(options), body]);
  }
  const size = 20 + ipv4Options.length;
  const header = Buffer.concat([
    be16(0x4000 | (size << 6), options.ipLength ?? size + body.length, 0x1234),
    be16(options.ipv4Fragment ?? 0, (ttl << 8) | first, 0),
    addresses(options),
    ipv4Options,
  ]);
  header.writeUInt16BE(options.ipv4Checksum ?? internetChecksum(header), 10);
  return Buffer.concat([header, body]);
}

/** An Ethernet frame round `ipPacket`, or round the bare payload under PTP's EtherType. */
export function frame(payload: Uint8Array, options: PacketOptions = {}): Buffer {
  const body = options.etherType === ETHER_TYPE.ptp ? payload : ipPacket(payload, options);
  const isIpv6 = options.ip === 6;
  return Buffer.concat([
    macBytes(options.destinationMac ?? DEFAULTS.destinationMac),
    macBytes(options.sourceMac ?? DEFAULTS.sourceMac),
    ...(options.vlans ?? []).map((type, depth) => be16(type, 100 + depth)),
    options.pppoe && !options.etherType
      ? be16(ETHER_TYPE.pppoe, 0x1100, 7, 2 + body.length, isIpv6 ? 0x57 : 0x21)
      : be16(options.etherType ?? (isIpv6 ? ETHER_TYPE.ipv6 : ETHER_TYPE.ipv4)),
    body,
    options.padding ?? Buffer.alloc(0),
  ]);
}
