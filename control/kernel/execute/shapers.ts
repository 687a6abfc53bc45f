import type { ShaperTree } from '../parts/shaper-tree.js';
import { batch, type Command, RefusedChange } from '../sys/iproute2.js';
import * as tc from './shaper-commands.js';

/** False if the kernel lacks the qdisc. Asking for one is what loads its module. */
async function tryQdiscs(commands: Command[]): Promise<boolean> {
  try {
    await batch('tc', commands, 'queue');
    return true;
  } catch (error) {
    if (error instanceof RefusedChange && error.message.includes('kind is unknown')) return false;
    throw error;
  }
}

/** Gives each new device the best shaper there is. Returns false if the kernel has no htb. */
export async function addShapers(devices: readonly tc.ShapedDevice[]): Promise<boolean> {
  if (!(await tryQdiscs(devices.map(tc.pacerQdisc)))) {
    if (await tryQdiscs(devices.map(tc.rootCake))) return false;
    await batch('tc', devices.map(tc.rootTbf), 'queue');
    await tryQdiscs(devices.map(tc.fqCodelBelowRoot));
    return false;
  }
  await batch('tc', [...devices.map(tc.pacerClass), ...devices.flatMap(tc.scheduler)], 'queue');
  if (!(await tryQdiscs(devices.map(tc.bulkCake)))) {
    await batch('tc', devices.map(tc.bulkTbf), 'queue');
    if (!(await tryQdiscs(devices.map(tc.bulkFqCodel))))
      await batch('tc', devices.flatMap(tc.acknowledgements), 'queue');
  }
  await batch('tc', devices.map(tc.timingFifo), 'queue');
  return true;
}

/** The commands for a new rate or MTU. The rate goes last, since it shows that all is done. */
export function retuneCommands(device: tc.ShapedDevice, { paced, bulk }: ShaperTree): Command[] {
  if (!paced) return [bulk === 'cake' ? tc.rootCake(device) : tc.rootTbf(device)];
  return [
    bulk === 'cake' ? tc.bulkCake(device) : tc.bulkTbf(device),
    ...(bulk === 'fq_codel' ? [tc.bulkFqCodel(device)] : []),
    ...(bulk === 'bfifo'
      ? [tc.schedulerClass(device, 'bulk'), tc.schedulerClass(device, 'acks'), tc.acksFifo(device)]
      : []),
    tc.timingFifo(device),
    tc.pacerClass(device),
  ];
}
