import { attempt } from '../../ffi/libc.js';
import { findControl, type Message } from './message.js';
import { AF_INET, AF_INET6, type Family } from './socket-address.js';
import * as option from './socket-options.js';

/** Each as on the wire. The kernel fills in an IPv6 extension header's Next Header octet. */
export interface IpOptions {
  /** The octets after the first 20 of the IPv4 header. */
  readonly ipv4?: Buffer;
  readonly hopByHop?: Buffer;
  readonly routing?: Buffer;
  readonly destination?: Buffer;
}

const KINDS = [
  { key: 'ipv4', family: AF_INET, sent: option.IP_OPTIONS, received: option.IP_RECVOPTS },
  { key: 'hopByHop', family: AF_INET6, sent: option.IPV6_HOPOPTS, received: option.IPV6_HOPOPTS },
  { key: 'routing', family: AF_INET6, sent: option.IPV6_RTHDR, received: option.IPV6_RTHDR },
  {
    key: 'destination',
    family: AF_INET6,
    sent: option.IPV6_DSTOPTS,
    received: option.IPV6_DSTOPTS,
  },
] as const;

const MAX_IPV4_BYTES = 40;
const MAX_EXTENSION_BYTES = 2040;

function checkLength(key: keyof IpOptions, raw: Buffer): void {
  if (key === 'ipv4') {
    if (raw.length <= MAX_IPV4_BYTES) return;
    throw new RangeError(`IPv4 options hold at most ${MAX_IPV4_BYTES} octets, not ${raw.length}`);
  }
  if (raw.length === 0) return;
  if (raw.length === ((raw[1] ?? 0) + 1) * 8 && raw.length <= MAX_EXTENSION_BYTES) return;
  throw new RangeError(
    `the ${key} header must have the length that its second octet states, up to ${MAX_EXTENSION_BYTES} octets`,
  );
}

/** Replaces all of a socket's options, or if one is refused, none. */
export function writeIpOptions(fd: number, socketFamily: Family, options: IpOptions): void {
  const kinds = KINDS.filter(({ key, family }) => {
    const raw = options[key];
    const possible = family === AF_INET || socketFamily === AF_INET6;
    if (raw && !possible) throw new Error(`a ${key} header needs an IPv6 endpoint`);
    if (raw) checkLength(key, raw);
    return possible;
  });
  const replaced: [option.SocketOption, Buffer][] = [];
  try {
    for (const { key, sent } of kinds) {
      const [before, after] = [currentValue(fd, sent), options[key] ?? Buffer.alloc(0)];
      // Even clearing an IPv6 header takes CAP_NET_RAW.
      if (before.equals(after)) continue;
      attempt(`cannot set the ${key} options`, () => option.setSocketOption(fd, sent, after));
      replaced.push([sent, before]);
    }
  } catch (error) {
    for (const [sent, before] of replaced) option.setSocketOption(fd, sent, before);
    throw error;
  }
}

function currentValue(fd: number, sent: option.SocketOption): Buffer {
  return option.getSocketOption(fd, sent, Buffer.alloc(MAX_EXTENSION_BYTES));
}

/** How much a socket's options add to each packet of a family. */
export function ipOptionsBytes(fd: number, wireFamily: Family): number {
  const kinds = KINDS.filter(({ family }) => family === wireFamily);
  return kinds.reduce((sum, { sent }) => sum + currentValue(fd, sent).length, 0);
}

export function ipOptionsOf(message: Message): IpOptions {
  const options: { -readonly [Key in keyof IpOptions]: Buffer } = {};
  for (const { key, received } of KINDS) {
    const raw = findControl(message, ...received);
    if (raw) options[key] = raw;
  }
  return options;
}
