import { mkdirSync, rmdirSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import {
  createLink,
  type Direction,
  type Hook,
  programIdOf,
  putFilter,
  removeLink,
  updateLink,
} from '../../bpf/links.js';
import { messageOf } from '../../errors.js';
import type { Device } from '../sys/devices.js';
import { batch, type Command, RefusedChange } from '../sys/iproute2.js';
import { type Attachment, DIRECTIONS, hookKey, type Layout } from '../state/layout.js';
import type { Observation } from '../state/observed.js';
import { readFilters } from '../sys/tc.js';
import { explainXdpRefusal } from '../sys/xdp.js';

/** The file descriptor of the program for a hook of a device, or for the redirect to its queue. */
export type Programs = (device: Device, hook: Hook | 'queue') => number;

export function describe(seen: Observation, ifindex: number, what: string): string {
  return `${seen.devices.at(ifindex)?.ifname ?? ifindex}: ${what}`;
}

function clsactCommand(seen: Observation, verb: 'add' | 'del', ifindex: number): Command {
  return { ifindex, words: ['qdisc', verb, 'dev', seen.devices.word(ifindex), 'clsact'] };
}

export async function addClsacts(seen: Observation, target: Layout): Promise<void> {
  const missing = [...target.clsacts()].filter((ifindex) => !seen.qdiscs.hooks.has(ifindex));
  for (const ifindex of missing) mkdirSync(seen.owner.clsactPath(ifindex), { recursive: true });
  await batch(
    'tc',
    missing.map((ifindex) => clsactCommand(seen, 'add', ifindex)),
  );
}

/**
 * A clsact of ours stays if someone else has since put filters on it; it is then theirs. It also
 * stays on the `spared` ifindexes: the kernel drops a device's packets while one comes or goes.
 */
export async function removeClsacts(
  seen: Observation,
  target: Layout,
  spared: readonly number[],
): Promise<string[]> {
  const needed = new Set([...target.clsacts(), ...spared]);
  const released = seen.owner.markedClsacts().filter((ifindex) => !needed.has(ifindex));
  const empty = released.filter(
    (ifindex) =>
      seen.qdiscs.hooks.get(ifindex)?.kind === 'clsact' &&
      DIRECTIONS.every((direction) => readFilters(ifindex, direction).length === 0),
  );
  await batch(
    'tc',
    empty.map((ifindex) => clsactCommand(seen, 'del', ifindex)),
  );
  for (const ifindex of released) rmdirSync(seen.owner.clsactPath(ifindex));
  return empty.map((ifindex) => describe(seen, ifindex, 'removed the clsact qdisc'));
}

/**
 * Where our filter is, or else the earliest place for it. A preference holds filters of one kind
 * and protocol, and cls_bpf runs its newest first.
 */
function preferenceFor(seen: Observation, ifindex: number, direction: Direction): number {
  const filters = seen.filters(ifindex, direction).filter(({ chain }) => chain === 0);
  const ours = filters.find((filter) => seen.owner.ownsProgram(filter));
  if (ours) return ours.preference;
  const closed = filters.filter(({ kind, allProtocols }) => kind !== 'bpf' || !allProtocols);
  const taken = new Set(closed.map(({ preference }) => preference));
  let preference = 1;
  while (taken.has(preference)) preference++;
  return preference;
}

function install(seen: Observation, { ifindex, hook, via }: Attachment, programs: Programs): void {
  const device = seen.devices.at(ifindex);
  if (!device) return;
  const programFd = programs(device, hook);
  const path = seen.owner.linkPath(ifindex, hook);
  const runningId = seen.programIds.get(hookKey(ifindex, hook));
  if (runningId === programIdOf(programFd)) return;
  try {
    if (via === 'filter' && hook !== 'xdp') {
      const preference = preferenceFor(seen, ifindex, hook);
      const handle = seen.owner.filterHandle;
      putFilter({ ifindex, direction: hook, preference, handle }, programFd);
    } else if (runningId === undefined) {
      createLink(path, ifindex, hook, programFd);
    } else {
      updateLink(path, programFd);
    }
  } catch (error) {
    throw hook === 'xdp'
      ? new RefusedChange(explainXdpRefusal(device, programFd, error), ifindex, 'mode')
      : new RefusedChange(`cannot attach at TC ${hook} (${messageOf(error)})`, ifindex);
  }
}

export async function attachPrograms(
  seen: Observation,
  target: Layout,
  programs: Programs,
): Promise<void> {
  const missing = target.attachmentsBeyond(seen.layout);
  // XDP first: it is the likeliest to be refused, and there is then the least to undo.
  missing.sort((a, b) => Number(b.hook === 'xdp') - Number(a.hook === 'xdp'));
  for (const attachment of missing) {
    install(seen, attachment, programs);
    // Attaching can wait for an RCU grace period; let requests be served in between.
    await setImmediate();
  }
}

/** Swaps in this process's programs wherever an earlier one's are running. */
export function replacePrograms(seen: Observation, target: Layout, programs: Programs): void {
  for (const [key, attachment] of seen.layout.attachments) {
    if (target.attachments.has(key)) install(seen, attachment, programs);
  }
}

export function removeDeadPins(seen: Observation): string[] {
  seen.deadPins.forEach(removeLink);
  return seen.deadPins.map((path) => `removed the stale link ${path}`);
}

export async function detachPrograms(seen: Observation, target: Layout): Promise<string[]> {
  const surplus = seen.layout.attachmentsBeyond(target);
  const commands: Command[] = [];
  for (const { ifindex, hook, via } of surplus) {
    if (via === 'filter' && hook !== 'xdp') {
      const place = ['pref', preferenceFor(seen, ifindex, hook), 'handle', seen.owner.filterHandle];
      const words = ['filter del dev', seen.devices.word(ifindex), hook, ...place, 'bpf'];
      commands.push({ ifindex, words });
    } else {
      removeLink(seen.owner.linkPath(ifindex, hook));
      await setImmediate();
    }
  }
  await batch('tc', commands);
  return surplus.map(({ ifindex, hook }) =>
    describe(seen, ifindex, `detached the ${hook === 'xdp' ? 'XDP' : `TC ${hook}`} program`),
  );
}
