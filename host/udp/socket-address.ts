import { isIP, SocketAddress as NodeSocketAddress } from 'node:net';

export const AF_INET = 2;
export const AF_INET6 = 10;
export const SOCKADDR_MAX_BYTES = 28;
const SOCKADDR_IN_BYTES = 16;

export interface SocketAddress {
  /** A numeric IPv4 or IPv6 address. */
  readonly address: string;
  readonly port: number;
  /** The interface index of a link-local IPv6 address. */
  readonly scopeId?: number;
}

export function familyOf(address: string): typeof AF_INET | typeof AF_INET6 {
  const version = address.includes('%') ? 0 : isIP(address);
  if (version === 0) throw new TypeError(`"${address}" is not a numeric IPv4 or IPv6 address`);
  return version === 4 ? AF_INET : AF_INET6;
}

/** The 4 or 16 octets of an address. */
export function addressBytes(address: string): Buffer {
  if (familyOf(address) === AF_INET) return Buffer.from(address.split('.').map(Number));
  const [head, tail] = address.split('::');
  const bytes = Buffer.alloc(16);
  const trailing = groupBytes(tail);
  groupBytes(head).copy(bytes);
  trailing.copy(bytes, 16 - trailing.length);
  return bytes;
}

function groupBytes(groups: string | undefined): Buffer {
  const parts = groups ? groups.split(':') : [];
  return Buffer.concat(
    parts.map((part) =>
      part.includes('.') ? addressBytes(part) : Buffer.from(part.padStart(4, '0'), 'hex'),
    ),
  );
}

/** Builds a `sockaddr_in` or `sockaddr_in6`. */
export function encodeSocketAddress({ address, port, scopeId = 0 }: SocketAddress): Buffer {
  const family = familyOf(address);
  const raw = Buffer.alloc(family === AF_INET ? SOCKADDR_IN_BYTES : SOCKADDR_MAX_BYTES);
  raw.writeUInt16LE(family, 0);
  raw.writeUInt16BE(port, 2);
  addressBytes(address).copy(raw, family === AF_INET ? 4 : 8);
  if (family === AF_INET6) raw.writeUInt32LE(scopeId, 24);
  return raw;
}

export function decodeSocketAddress(raw: Buffer): SocketAddress {
  const port = raw.readUInt16BE(2);
  if (raw.readUInt16LE(0) === AF_INET) return { address: raw.subarray(4, 8).join('.'), port };
  const full = raw.toString('hex', 8, 24).replace(/(.{4})(?!$)/g, '$1:');
  const { address } = new NodeSocketAddress({ address: full, family: 'ipv6' });
  const scopeId = raw.readUInt32LE(24);
  return scopeId === 0 ? { address, port } : { address, port, scopeId };
}

/** The wildcard address of the same family. */
export function anyAddressLike(address: string): string {
  return familyOf(address) === AF_INET ? '0.0.0.0' : '::';
}

/** Compares addresses by value, however they are spelt. */
export function sameSocketAddress(a: SocketAddress, b: SocketAddress): boolean {
  return a.port === b.port && addressBytes(a.address).equals(addressBytes(b.address));
}
