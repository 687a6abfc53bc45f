// The clsact qdiscs that hold classic filters and redirects. A qdisc cannot carry a mark, so each
// one that ntptc adds is first recorded as a directory in the bpffs.
import { mkdirSync, rmdirSync } from 'node:fs';
import { DIRECTIONS, type Layout } from '../state/layout.js';
import type { Observation } from '../state/observed.js';
import { readFilters } from '../sys/filters.js';
import { batch, type Command } from '../sys/iproute2.js';
import { describe } from './programs.js';

function clsactCommand(observed: Observation, verb: 'add' | 'del', ifindex: number): Command {
  return { ifindex, words: ['qdisc', verb, 'dev', observed.devices.word(ifindex), 'clsact'] };
}

export async function addClsacts(observed: Observation, target: Layout): Promise<void> {
  const missing = [...target.clsacts()].filter((ifindex) => !observed.qdiscs.hooks.has(ifindex));
  for (const ifindex of missing) mkdirSync(observed.owner.clsactPath(ifindex), { recursive: true });
  await batch(
    'tc',
    missing.map((ifindex) => clsactCommand(observed, 'add', ifindex)),
  );
}

/**
 * Deletes the clsact qdiscs that we added and no longer need. One that holds another's filters is
 * left to them. Those on the `spared` ifindexes stay too, because they will be needed again and the
 * kernel drops a device's packets while a clsact is added or deleted.
 */
export async function removeClsacts(
  observed: Observation,
  target: Layout,
  spared: readonly number[],
): Promise<string[]> {
  const needed = new Set([...target.clsacts(), ...spared]);
  const released = observed.owner.markedClsacts().filter((ifindex) => !needed.has(ifindex));
  const empty = released.filter(
    (ifindex) =>
      observed.qdiscs.hooks.get(ifindex)?.kind === 'clsact' &&
      DIRECTIONS.every((direction) => readFilters(ifindex, direction).length === 0),
  );
  await batch(
    'tc',
    empty.map((ifindex) => clsactCommand(observed, 'del', ifindex)),
  );
  for (const ifindex of released) rmdirSync(observed.owner.clsactPath(ifindex));
  return empty.map((ifindex) => describe(observed, ifindex, 'removed the clsact qdisc'));
}
