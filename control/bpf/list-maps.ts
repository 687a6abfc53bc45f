// The maps that hold a list from the configuration.
import type { Prefix } from '../settings.js';
import { words } from './map.js';
import type { BpfObject } from './object.js';

const DEFAULT_NTP_PORT = 123;

/** The new prefixes go in before the old ones go out, so one that stays is never missing. */
export function setPrefixes(object: BpfObject, name: string, prefixes: readonly Prefix[]): void {
  const layout = object.btf.struct('prefix');
  const familyBits = 8 * layout.member('ipv6').size;
  const keys = prefixes.map(({ address, length }) =>
    layout.encode({
      bits: familyBits + length,
      ipv6: Number(address.length === 16),
      address: Uint8Array.from(address),
    }),
  );
  const map = object.map(name);
  for (const key of keys) map.set(key, Uint8Array.of(1));
  map.retain(keys);
}

/** See bpf/packet/ntp_ports.h. */
export function setNtpPorts(object: BpfObject, ports: readonly number[]): void {
  const map = object.map('ntp_ports');
  const changes = Buffer.alloc(map.shape.valueSize);
  for (const port of [DEFAULT_NTP_PORT, ...new Set(ports)])
    changes.writeUInt8(changes.readUInt8(port >> 3) ^ (1 << (port % 8)), port >> 3);
  map.set(words(0), changes);
}
