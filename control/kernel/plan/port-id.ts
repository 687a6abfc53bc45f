import { createHash } from 'node:crypto';
import { type Device, kindOf } from '../sys/devices.js';

const MAX_ID = 0xffff;

/** From 1 to 65535: a port with ID 0 would leave no trace in the Path ID. */
export function derivePortId(router: string, name: string, device: Device): number {
  // The card's address separates clones of one disk image. A virtual device's is not stable.
  const card = kindOf(device) === undefined ? (device.permaddr ?? device.address) : '';
  const digest = createHash('sha256').update(`${router} ${name} ${card}`).digest();
  return 1 + (digest.readUInt32BE() % MAX_ID);
}
