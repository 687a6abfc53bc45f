import { ipOptionsOf, type IpOptions } from './ip-options.js';
import { findControl, type ControlMessage, type Message } from './message.js';
import {
  addressBytes,
  addressText,
  AF_INET,
  AF_INET6,
  decodeSocketAddress,
  isMulticast,
  wireFamilyOf,
  type Family,
  type SocketAddress,
} from './socket-address.js';
import * as option from './socket-options.js';
import { timestampOf } from './timestamping.js';

/** Offsets in `in_pktinfo` and `in6_pktinfo`. */
const PKTINFO = { index: 0, local: 4, destination: 8, size: 12 };
const PKTINFO6 = { address: 0, index: 16, size: 20 };

/** The codepoints of RFC 3168, section 5. */
export const Ecn = { notEct: 0, ect1: 1, ect0: 2, ce: 3 } as const;

export interface Datagram {
  readonly data: Buffer;
  readonly from: SocketAddress;
  /** The destination in its headers, which can be a group or a broadcast address. */
  readonly to: SocketAddress;
  /** The local address to answer from; undefined where the route back decides. */
  readonly replyFrom: string | undefined;
  /** The interface that it came in on. */
  readonly interfaceIndex: number;
  /** The TTL or Hop Limit. */
  readonly ttl: number;
  readonly dscp: number;
  readonly ecn: number;
  readonly ipOptions: IpOptions;
  /** When the kernel took it from the driver, in nanoseconds since 1970. Needs `timestamps`. */
  readonly receivedAtNs: bigint | undefined;
}

/** The options that make the kernel pass up what `decodeDatagram` reads. */
export function headerReports(family: Family): option.SocketOption[] {
  const ipv4 = [option.IP_PKTINFO, option.IP_RECVTTL, option.IP_RECVTOS, option.IP_RECVOPTS];
  const ipv6 = [option.IPV6_RECVPKTINFO, option.IPV6_RECVHOPLIMIT, option.IPV6_RECVTCLASS];
  const extensions = [option.IPV6_RECVHOPOPTS, option.IPV6_RECVRTHDR, option.IPV6_RECVDSTOPTS];
  return family === AF_INET ? ipv4 : [...ipv4, ...ipv6, ...extensions];
}

export function decodeDatagram(message: Message, local: SocketAddress): Datagram {
  const octet = (ipv4: option.SocketOption, ipv6: option.SocketOption): number =>
    (findControl(message, ...ipv4) ?? findControl(message, ...ipv6))?.[0] ?? 0;
  const trafficClass = octet(option.IP_TOS, option.IPV6_TCLASS);
  const { address, replyFrom, interfaceIndex } = destinationOf(message, local);
  return {
    data: message.data,
    from: decodeSocketAddress(message.name),
    to: { address, port: local.port },
    replyFrom,
    interfaceIndex,
    ttl: octet(option.IP_TTL, option.IPV6_HOPLIMIT),
    dscp: trafficClass >> 2,
    ecn: trafficClass & Ecn.ce,
    ipOptions: ipOptionsOf(message),
    receivedAtNs: timestampOf(message),
  };
}

type Destination = Pick<Datagram, 'replyFrom' | 'interfaceIndex'> & { address: string };

function destinationOf(message: Message, local: SocketAddress): Destination {
  const ipv4 = findControl(message, ...option.IP_PKTINFO);
  if (ipv4) {
    const prefix = message.name.readUInt16LE() === AF_INET6 ? '::ffff:' : '';
    const addressAt = (at: number): string => prefix + addressText(ipv4.subarray(at, at + 4));
    return {
      address: addressAt(PKTINFO.destination),
      replyFrom: addressAt(PKTINFO.local),
      interfaceIndex: ipv4.readInt32LE(PKTINFO.index),
    };
  }
  const ipv6 = findControl(message, ...option.IPV6_PKTINFO);
  const address = ipv6 ? addressText(ipv6.subarray(0, PKTINFO6.index)) : local.address;
  return {
    address,
    replyFrom: isMulticast(address) ? undefined : address,
    interfaceIndex: ipv6?.readInt32LE(PKTINFO6.index) ?? 0,
  };
}

/** The control message that sends from `source`, and unless `index` is 0, on that interface. */
export function packetInfo(source: string, index: number): ControlMessage {
  const bytes = addressBytes(source);
  const ipv4 = wireFamilyOf(source) === AF_INET;
  const [level, type] = ipv4 ? option.IP_PKTINFO : option.IPV6_PKTINFO;
  const layout = ipv4 ? PKTINFO : PKTINFO6;
  const data = Buffer.alloc(layout.size);
  data.writeInt32LE(index, layout.index);
  if (ipv4) bytes.subarray(-4).copy(data, PKTINFO.local);
  else bytes.copy(data, PKTINFO6.address);
  return { level, type, data };
}

/** The control message for an answer. Only a link-local source ties it to an interface. */
export function replyInfo({ replyFrom, interfaceIndex }: Datagram): ControlMessage | undefined {
  if (replyFrom === undefined) return undefined;
  return packetInfo(replyFrom, /^fe[89ab].:/.test(replyFrom) ? interfaceIndex : 0);
}
