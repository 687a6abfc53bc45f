import { readFileSync } from 'node:fs';

const MICROSECOND_HZ = 1e6;

/** Without them, a qdisc wakes only at the kernel's tick, which is 1 to 10 ms. */
export function hasHighResolutionTimers(): boolean {
  // The last of four hexadecimal numbers is the resolution of the qdiscs' timer, in hertz.
  const resolution = readFileSync('/proc/thread-self/net/psched', 'utf8').trim().split(' ').at(-1);
  return parseInt(resolution ?? '', 16) >= MICROSECOND_HZ;
}
