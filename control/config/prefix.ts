import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import type { Prefix } from '../settings.js';
import { invalid, quote, type Key } from './errors.js';

/** Reads an address, or a prefix in CIDR form. */
export function resolvePrefix(text: string, key: Key): Prefix {
  const [, host = '', digits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
  // Node's test is the strict one: ipaddr.js would take "10.1" and octal.
  const address = isIP(host) ? ipaddr.parse(host).toByteArray() : [];
  const length = digits === undefined ? address.length * 8 : Number(digits);
  if (address.length === 0 || length > address.length * 8) {
    const form = 'an address or prefix, such as 192.0.2.0/24 or 2001:db8::1';
    throw invalid(key, `must be ${form}, not ${quote(text)}`);
  }
  const network = address.map(
    (octet, index) => octet & (0xff00 >> Math.min(8, Math.max(0, length - 8 * index))),
  );
  return { address: network, length };
}
