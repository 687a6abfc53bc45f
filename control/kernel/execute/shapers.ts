import type { Observation } from '../observe/observation.js';
import type { Owner } from '../parts/owner.js';
import type { ShaperTree } from '../parts/shaper-tree.js';
import { batch, type Command, RefusedChange } from '../sys/iproute2.js';
import * as tc from './shaper-commands.js';

/** The instances that the kernel has refused htb, whose queues are not emptied for another try. */
const refusedHtb = new WeakSet<Owner>();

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

/** Whether the port's shaper lacks htb, which this daemon has yet to ask the kernel for. */
export function mayGetBetterShaper({ shaperTrees, owner }: Observation, port: number): boolean {
  return shaperTrees.get(port)?.paced === false && !refusedHtb.has(owner);
}

/** Gives each new device the best shaper there is. */
export async function addShapers(owner: Owner, devices: readonly tc.ShapedDevice[]): Promise<void> {
  if (!(await tryQdiscs(devices.map(tc.pacerQdisc)))) {
    refusedHtb.add(owner);
    if (await tryQdiscs(devices.map(tc.rootCake))) return;
    await batch('tc', devices.map(tc.rootTbf), 'queue');
    await tryQdiscs(devices.map(tc.fqCodelBelowRoot));
    return;
  }
  await batch('tc', [...devices.map(tc.pacerClass), ...devices.flatMap(tc.scheduler)], 'queue');
  if (!(await tryQdiscs(devices.map(tc.bulkCake)))) {
    await batch('tc', devices.map(tc.bulkTbf), 'queue');
    await tryQdiscs(devices.map(tc.bulkFqCodel));
  }
  await batch('tc', devices.map(tc.timingFifo), 'queue');
}

/** The commands for a new rate or MTU. The rate goes last, since it shows that all is done. */
export function retuneCommands(device: tc.ShapedDevice, { paced, bulk }: ShaperTree): Command[] {
  if (!paced) return [bulk === 'cake' ? tc.rootCake(device) : tc.rootTbf(device)];
  return [
    bulk === 'cake' ? tc.bulkCake(device) : tc.bulkTbf(device),
    ...(bulk === 'fq_codel' ? [tc.bulkFqCodel(device)] : []),
    tc.timingFifo(device),
    tc.pacerClass(device),
  ];
}
