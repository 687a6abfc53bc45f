import { isIP, SocketAddress as NodeSocketAddress } from 'node:net';
import { checkInteger } from './check.js';
import { interfaceIndex } from './interface.js';

export const AF_INET = 2;
export const AF_INET6 = 10;
export const SOCKADDR_MAX_BYTES = 28;
const SOCKADDR_IN_BYTES = 16;
const IPV4_MAPPED = Buffer.from('00000000000000000000ffff', 'hex');

export interface SocketAddress {
  /** A numeric IPv4 or IPv6 address. The latter may carry a zone: `fe80::1%eth0`. */
  readonly address: string;
  readonly port: number;
  /** The interface index of a link-local IPv6 address. */
  readonly scopeId?: number;
}

export type Family = typeof AF_INET | typeof AF_INET6;

export function splitZone(address: string): [bare: string, zone: string | undefined] {
  const at = address.indexOf('%');
  return at < 0 ? [address, undefined] : [address.slice(0, at), address.slice(at + 1)];
}

export function familyOf(address: string): Family {
  const [bare, zone] = splitZone(address);
  const version = isIP(bare);
  if (version === 0 || zone === '' || (version === 4 && zone))
    throw new TypeError(`"${address}" is not a numeric IPv4 or IPv6 address`);
  return version === 4 ? AF_INET : AF_INET6;
}

/** The 4 or 16 octets of an address. */
export function addressBytes(address: string): Buffer {
  if (familyOf(address) === AF_INET) return Buffer.from(address.split('.').map(Number));
  const [head, tail] = splitZone(address)[0].split('::');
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

/** The family on the wire: IPv4 for `::ffff:198.18.0.1` too. */
export function wireFamilyOf(address: string): Family {
  const mapped = addressBytes(address).subarray(0, IPV4_MAPPED.length).equals(IPV4_MAPPED);
  return mapped ? AF_INET : familyOf(address);
}

export function isMulticast(address: string): boolean {
  const bytes = addressBytes(address);
  return bytes.length === 4 ? bytes.readUInt8() >> 4 === 0xe : bytes.readUInt8() === 0xff;
}

/** Builds a `sockaddr_in` or `sockaddr_in6`. A zone is looked up in the namespace of `fd`. */
export function encodeSocketAddress(
  { address, port, scopeId = 0 }: SocketAddress,
  fd?: number,
): Buffer {
  const family = familyOf(address);
  const [, zone] = splitZone(address);
  checkInteger('the port', port, 0, 0xffff);
  const raw = Buffer.alloc(family === AF_INET ? SOCKADDR_IN_BYTES : SOCKADDR_MAX_BYTES);
  raw.writeUInt16LE(family, 0);
  raw.writeUInt16BE(port, 2);
  addressBytes(address).copy(raw, family === AF_INET ? 4 : 8);
  if (family === AF_INET6) raw.writeUInt32LE(zone ? interfaceIndex(zone, fd) : scopeId, 24);
  return raw;
}

/** The text of an address of 4 or 16 octets. */
export function addressText(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  const full = bytes.toString('hex').replace(/(.{4})(?!$)/g, '$1:');
  return new NodeSocketAddress({ address: full, family: 'ipv6' }).address;
}

export function decodeSocketAddress(raw: Buffer): SocketAddress {
  const port = raw.readUInt16BE(2);
  if (raw.readUInt16LE(0) === AF_INET) return { address: addressText(raw.subarray(4, 8)), port };
  const address = addressText(raw.subarray(8, 24));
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
