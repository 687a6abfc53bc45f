import { closeSync } from 'node:fs';
import { appendLink, prefersTcx, putFilter } from '../../bpf/links.js';
import type { Devices } from './devices.js';
import { batch } from './iproute2.js';
import { DIRECTIONS } from '../parts/layout.js';
import { readFilters } from './filters.js';
import { readQdiscs } from './qdiscs.js';

/** After any preference that tc chooses by itself. */
const PREFERENCE = 0xff00;

/**
 * Attaches a program after the others at TC egress, and returns what detaches it. A tcx link also
 * ends with the process; a classic filter outlives a process that is killed.
 */
export async function attachWhileRunning(
  devices: Devices,
  ifindex: number,
  programFd: number,
): Promise<() => Promise<void>> {
  if (prefersTcx()) {
    const link = appendLink(ifindex, 'egress', programFd);
    return () => Promise.resolve(closeSync(link));
  }
  const tc = (verb: string, ...rest: (string | number)[]): Promise<void> =>
    batch('tc', [{ ifindex, words: [verb, 'dev', devices.word(ifindex), ...rest] }]);
  const ownsQdisc = !readQdiscs().hooks.has(ifindex);
  if (ownsQdisc) await tc('qdisc add', 'clsact');
  const handle = process.pid;
  putFilter({ ifindex, direction: 'egress', preference: PREFERENCE, handle }, programFd);
  return async () => {
    if (!readQdiscs().hooks.has(ifindex)) return;
    await tc('filter del', 'egress pref', PREFERENCE, 'handle', handle, 'bpf');
    const unused = DIRECTIONS.every((direction) => readFilters(ifindex, direction).length === 0);
    if (ownsQdisc && unused) await tc('qdisc del', 'clsact');
  };
}
