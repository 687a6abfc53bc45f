// The clsact and ingress qdiscs that hold classic filters. A qdisc cannot carry a
// mark, so each one that ntptc adds is first recorded as a directory in the bpffs.
import { mkdirSync, rmdirSync } from 'node:fs';
import { soleHookQdisc } from './clsact-policy.js';
import { DIRECTIONS, type HookQdisc, type Layout } from '../parts/layout.js';
import { Observation } from '../observe/observation.js';
import { readFilters } from '../sys/filters.js';
import { batch, type Command } from '../sys/iproute2.js';
import { describe } from '../execute/programs.js';

export function hookQdiscCommand(
  observed: Observation,
  verb: 'add' | 'del',
  ifindex: number,
  kind: HookQdisc,
): Command {
  return { ifindex, words: ['qdisc', verb, 'dev', observed.devices.word(ifindex), kind] };
}

/** Deletes our own ingress qdiscs where a clsact is needed, and gives the state after that. */
export async function makeRoomForClsacts(
  observed: Observation,
  target: Layout,
): Promise<Observation> {
  const tooSmall = [...target.hookQdiscs()]
    .filter(
      ([ifindex, kind]) => kind === 'clsact' && soleHookQdisc(observed, ifindex) === 'ingress',
    )
    .map(([ifindex]) => hookQdiscCommand(observed, 'del', ifindex, 'ingress'));
  await batch('tc', tooSmall);
  return tooSmall.length > 0 ? Observation.take(observed.owner) : observed;
}

export async function addHookQdiscs(observed: Observation, target: Layout): Promise<void> {
  forgetVanishedHookQdiscs(observed);
  const missing = [...target.hookQdiscs()].filter(
    ([ifindex]) => !observed.qdiscs.hooks.has(ifindex),
  );
  for (const [ifindex, kind] of missing)
    mkdirSync(observed.owner.hookQdiscMark(ifindex, kind), { recursive: true });
  await batch(
    'tc',
    missing.map(([ifindex, kind]) => hookQdiscCommand(observed, 'add', ifindex, kind)),
  );
}

/** Removes the marks of our qdiscs that somebody has deleted, and gives their ifindexes. */
export function forgetVanishedHookQdiscs({ owner, qdiscs }: Observation): number[] {
  const vanished = owner
    .markedHookQdiscs()
    .filter(({ ifindex, kind }) => qdiscs.hooks.get(ifindex)?.kind !== kind);
  for (const { ifindex, kind } of vanished) rmdirSync(owner.hookQdiscMark(ifindex, kind));
  return vanished.map(({ ifindex }) => ifindex);
}

/**
 * Deletes the qdiscs that we added and no longer need. One with another's filters is left to them.
 * The kernel drops a device's packets while it deletes such a qdisc, so the clsact that an earlier
 * version's queue needed stays for as long as its device is a port.
 */
export async function removeHookQdiscs(observed: Observation, target: Layout): Promise<string[]> {
  const needed = target.hookQdiscs();
  const released = observed.owner
    .markedHookQdiscs()
    .filter(({ ifindex }) => !needed.has(ifindex) && !target.attachment(ifindex, 'egress'));
  const empty = released.filter(
    ({ ifindex, kind }) =>
      observed.qdiscs.hooks.get(ifindex)?.kind === kind &&
      DIRECTIONS.every((direction) => readFilters(ifindex, direction).length === 0),
  );
  await batch(
    'tc',
    empty.map(({ ifindex, kind }) => hookQdiscCommand(observed, 'del', ifindex, kind)),
  );
  for (const { ifindex, kind } of released) rmdirSync(observed.owner.hookQdiscMark(ifindex, kind));
  return empty.map(({ ifindex, kind }) => describe(observed, ifindex, `removed the ${kind} qdisc`));
}
