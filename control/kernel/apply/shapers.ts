import { batch, type Command, RefusedChange } from '../sys/iproute2.js';
import type { Layout, Shaper } from '../state/layout.js';
import type { Observation } from '../state/observed.js';
import type { Owner } from '../state/owner.js';
import { PACER, type ShaperTree } from '../state/shaper-tree.js';
import { deleteIfbs, drain, ifbCommands } from './ifbs.js';
import * as tc from './shaper-commands.js';

/** Enough for the 72 kB that the smallest FIFO holds, down to 64 kbit/s. */
const REBUILD_TIMEOUT_MS = 10_000;

type Named = readonly [name: string, shaper: Shaper];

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

function linkCommands(observed: Observation, [name, { portIfindex, mtu }]: Named): Command[] {
  const commands = ifbCommands(observed, name, observed.owner.ifbAddress, portIfindex);
  if (observed.devices.named(name)?.mtu === mtu) return commands;
  return [...commands, { ifindex: portIfindex, words: ['link set dev', name, 'mtu', mtu] }];
}

function shapedIfbs(target: Layout): tc.ShapedIfb[] {
  return [...target.shapers].flatMap(([name, { portIfindex, mtu, rateBytesPerSecond: rate }]) =>
    rate === undefined ? [] : [{ name, portIfindex, mtu, rate }],
  );
}

function needsNewTree(observed: Observation, { name }: tc.ShapedIfb): boolean {
  const tree = observed.shaperTrees.get(name);
  return !tree || (!tree.paced && !refusedHtb.has(observed.owner));
}

/** Gives each IFB the best shaper there is. It drops what the IFB holds. */
async function buildTrees(observed: Observation, ifbs: readonly tc.ShapedIfb[]): Promise<void> {
  if (ifbs.length === 0) return;
  // tc would take a root with the same handle for one to be changed, which htb refuses.
  const partial = ifbs.filter(({ name }) => {
    const ifindex = observed.devices.named(name)?.ifindex ?? 0;
    return observed.qdiscs.root.get(ifindex)?.handle === PACER.qdisc;
  });
  await batch('tc', partial.map(tc.deleteRoot), 'queue');
  if (!(await tryQdiscs(ifbs.map(tc.pacerQdisc)))) {
    refusedHtb.add(observed.owner);
    if (await tryQdiscs(ifbs.map(tc.rootCake))) return;
    await batch('tc', ifbs.map(tc.rootTbf), 'queue');
    await tryQdiscs(ifbs.map(tc.fqCodelBelowRoot));
    return;
  }
  await batch('tc', [...ifbs.map(tc.pacerClass), ...ifbs.flatMap(tc.scheduler)], 'queue');
  if (!(await tryQdiscs(ifbs.map(tc.bulkCake)))) {
    await batch('tc', ifbs.map(tc.bulkTbf), 'queue');
    await tryQdiscs(ifbs.map(tc.bulkFqCodel));
  }
  // Last, so that a tree whose making was cut short is not taken for a whole one.
  await batch('tc', ifbs.map(tc.timingFifo), 'queue');
}

/** The commands for a new rate or MTU. The rate goes last, since it shows that all is done. */
function adjustments(ifb: tc.ShapedIfb, { paced, bulk }: ShaperTree): Command[] {
  if (!paced) return [bulk === 'cake' ? tc.rootCake(ifb) : tc.rootTbf(ifb)];
  return [
    bulk === 'cake' ? tc.bulkCake(ifb) : tc.bulkTbf(ifb),
    ...(bulk === 'fq_codel' ? [tc.bulkFqCodel(ifb)] : []),
    tc.timingFifo(ifb),
    tc.pacerClass(ifb),
  ];
}

/**
 * Makes the IFB devices and their shapers. A new rate keeps the queue. An IFB that carries traffic
 * and needs other qdiscs is left to `rebuildShapers`.
 */
export async function addShapers(observed: Observation, target: Layout): Promise<void> {
  const links = [...target.shapers].flatMap((named) => linkCommands(observed, named));
  await batch('ip', links, 'queue');

  const ifbs = shapedIfbs(target);
  const changes = ifbs.flatMap((ifb) => {
    const tree = observed.shaperTrees.get(ifb.name);
    const sameMtu = observed.layout.shapers.get(ifb.name)?.mtu === ifb.mtu;
    return !tree || (tree.rateBytesPerSecond === ifb.rate && sameMtu) ? [] : adjustments(ifb, tree);
  });
  await batch('tc', changes, 'queue');

  const inUse = new Set([
    ...observed.layout.redirects.values(),
    ...observed.layout.relays.values(),
  ]);
  const idle = ifbs.filter((ifb) => !inUse.has(ifb.name) && needsNewTree(observed, ifb));
  await buildTrees(observed, idle);
}

/** The ports whose IFB has a damaged shaper, or that of an earlier version. */
export function outdatedShapers(observed: Observation, target: Layout): number[] {
  return shapedIfbs(target)
    .filter((ifb) => needsNewTree(observed, ifb))
    .map(({ portIfindex }) => portIfindex);
}

/** Replaces the outdated shapers once they are empty. Traffic must be bypassing them. */
export async function rebuildShapers(observed: Observation, target: Layout): Promise<void> {
  const ifbs = shapedIfbs(target).filter((ifb) => needsNewTree(observed, ifb));
  const devices = ifbs.flatMap(({ name }) => observed.devices.named(name) ?? []);
  await drain(devices, REBUILD_TIMEOUT_MS);
  await buildTrees(observed, ifbs);
}

/** Deletes the IFB devices that are no longer wanted, once what they hold has been sent. */
export async function removeShapers(observed: Observation, target: Layout): Promise<string[]> {
  const surplus = observed.devices.all.filter(
    ({ ifname }) => observed.layout.shapers.has(ifname) && !target.shapers.has(ifname),
  );
  await drain(surplus);
  await deleteIfbs(observed, surplus);
  return surplus.map(({ ifname }) => `removed the queue device ${ifname}`);
}
