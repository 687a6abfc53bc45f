import { constants, openSync, readSync, writeSync } from 'node:fs';
import { ioctl } from '../../../ffi/libc.js';
import type { Namespace } from '../../../lab/index.js';
import { closeWithLab } from './sockets.js';

const TUNSETIFF = 0x400454ca;
const IFREQ = { flags: 16, size: 40 };
const IFF_TUN = 0x0001;
const IFF_NO_PI = 0x1000;
const packet = Buffer.alloc(2048);

export function openTun(ns: Namespace, name: string): number {
  const fd = ns.enter(() => openSync('/dev/net/tun', constants.O_RDWR | constants.O_NONBLOCK));
  const request = Buffer.alloc(IFREQ.size);
  request.write(name);
  request.writeUInt16LE(IFF_TUN | IFF_NO_PI, IFREQ.flags);
  ioctl(closeWithLab(ns, fd), TUNSETIFF, request);
  return fd;
}

/** Repeats a step that reads from a tun device. There is a limit, since a loop can feed one for ever. */
export function untilEmpty(step: () => void): void {
  try {
    for (let n = 0; n < 1000; n++) step();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
  }
}

const carry = (from: number, to: number): void =>
  untilEmpty(() => writeSync(to, packet, 0, readSync(from, packet)));

/** Joins two tun devices as a VPN's daemon does. Packets cross when the result is called. */
export function addTunPair(near: [Namespace, string], far: [Namespace, string]): () => void {
  const [a, b] = [openTun(...near), openTun(...far)];
  return () => {
    carry(a, b);
    carry(b, a);
  };
}
