import { createHash } from 'node:crypto';
import { existsSync, readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { type Device, kindOf } from '../sys/devices.js';

const MACHINE_ID = '/etc/machine-id';
const MAX_ID = 0xffff;

/** Tells this router from any other, including other network namespaces of the same machine. */
export function routerIdentity(): string {
  const machine = existsSync(MACHINE_ID) ? readFileSync(MACHINE_ID, 'utf8').trim() : '';
  return `${machine || hostname()} ${readlinkSync('/proc/thread-self/ns/net')}`;
}

/** From 1 to 65535: a port with ID 0 would leave no trace in the Path ID. */
export function derivePortId(router: string, name: string, device: Device): number {
  // The card's address separates clones of one disk image. A virtual device's is not stable.
  const card = kindOf(device) === undefined ? (device.permaddr ?? device.address) : '';
  const digest = createHash('sha256').update(`${router} ${name} ${card}`).digest();
  return 1 + (digest.readUInt32BE() % MAX_ID);
}
