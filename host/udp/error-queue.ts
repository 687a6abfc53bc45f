import { failedWith, SystemError } from '../../ffi/libc.js';
import { findControl, receiveMessage } from './message.js';
import { decodeSocketAddress, type SocketAddress } from './socket-address.js';
import { IP_RECVERR, IPV6_RECVERR } from './socket-options.js';
import { timestampOf } from './timestamping.js';

const MSG_ERRQUEUE = 0x2000;
/** Offsets in `sock_extended_err`, which the reporter's `sockaddr` follows. */
const EE = { errno: 0, origin: 4, type: 5, code: 6, info: 8, data: 12, offender: 16 };
const ORIGIN = { icmp: 2, icmpv6: 3, timestamping: 4 };

/** What the kernel turns ICMP errors into. */
const ICMP_ERRNOS = [
  'ECONNREFUSED',
  'EHOSTUNREACH',
  'ENETUNREACH',
  'EHOSTDOWN',
  'ENONET',
  'ENOPROTOOPT',
  'ENOTSUP',
  'EMSGSIZE',
  'EACCES',
  'EPROTO',
];

/** An ICMP or ICMPv6 error about a datagram that the endpoint sent. Anyone can forge one. */
export interface ErrorReport {
  /** The errno's name, such as `ECONNREFUSED`. */
  readonly code: string;
  readonly message: string;
  readonly origin: 'icmp' | 'icmpv6';
  readonly icmpType: number;
  readonly icmpCode: number;
  /** The address of the node that sent the error. */
  readonly reporter: string;
  /** Where the datagram was going. */
  readonly to: SocketAddress;
  /** As much of the datagram's payload as the error quotes. */
  readonly data: Buffer;
  /** The next link's MTU, if the datagram was too big for it. */
  readonly mtu: number | undefined;
}

export type QueueEntry =
  | { readonly kind: 'icmp'; readonly report: ErrorReport }
  | { readonly kind: 'sent'; readonly id: number; readonly sentAtNs: bigint }
  | { readonly kind: 'other' };

/** An ICMP error also fails the socket's next call, whichever datagram that concerns. */
export function mayStemFromIcmp(error: unknown): boolean {
  return failedWith(error, ...ICMP_ERRNOS);
}

/** Takes one entry from a socket's error queue; undefined if none is there. */
export function readErrorQueue(fd: number): QueueEntry | undefined {
  const entry = receiveMessage(fd, MSG_ERRQUEUE);
  if (!entry) return undefined;
  const raw = findControl(entry, ...IP_RECVERR) ?? findControl(entry, ...IPV6_RECVERR);
  if (!raw) return { kind: 'other' };
  const origin = raw.readUInt8(EE.origin);
  const sentAtNs = timestampOf(entry);
  if (origin === ORIGIN.timestamping && sentAtNs !== undefined) {
    return { kind: 'sent', id: raw.readUInt32LE(EE.data), sentAtNs };
  }
  // An error of local origin repeats one that `send` has thrown.
  if (origin !== ORIGIN.icmp && origin !== ORIGIN.icmpv6) return { kind: 'other' };
  const to = decodeSocketAddress(entry.name);
  const reporter = decodeSocketAddress(raw.subarray(EE.offender)).address;
  const { code, message } = new SystemError(
    `${reporter} reports for ${to.address} port ${to.port}`,
    raw.readUInt32LE(EE.errno),
  );
  const report: ErrorReport = {
    code,
    message,
    origin: origin === ORIGIN.icmp ? 'icmp' : 'icmpv6',
    icmpType: raw.readUInt8(EE.type),
    icmpCode: raw.readUInt8(EE.code),
    reporter,
    to,
    data: entry.data,
    mtu: code === 'EMSGSIZE' ? raw.readUInt32LE(EE.info) : undefined,
  };
  return { kind: 'icmp', report };
}
