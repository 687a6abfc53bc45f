// Runs the steps of plan-qdiscs.ts. A qdisc cannot carry a mark, so each one that ntptc adds is
// first recorded as a directory in the bpffs.
import { mkdirSync, rmdirSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import type { Observation } from '../observe/observation.js';
import { DIRECTIONS, type HookQdisc } from '../parts/layout.js';
import type { Operands, Step } from '../plan/step.js';
import { readFilters } from '../sys/filters.js';
import { batch, type Command } from '../sys/iproute2.js';
import { readQdiscs } from '../sys/qdiscs.js';
import { SQM_PREFERENCE } from './plan-qdiscs.js';

const GRACE_MS = 1000;
const POLL_MS = 20;
const SQM_PLACE = `parent ffff: protocol all prio ${SQM_PREFERENCE}`;

type Qdisc = Operands['add-qdisc'];

const tc = ({ devices }: Observation, verb: string, ifindex: number, rest: string): Command => ({
  ifindex,
  words: [verb, 'dev', devices.word(ifindex), rest],
});
const each = (steps: readonly { ifindex: number }[], qdisc: HookQdisc): Qdisc[] =>
  steps.map(({ ifindex }) => ({ ifindex, qdisc }));

export async function addQdiscs(qdiscs: readonly Qdisc[], observed: Observation): Promise<void> {
  for (const { ifindex, qdisc } of qdiscs)
    mkdirSync(observed.owner.hookQdiscMark(ifindex, qdisc), { recursive: true });
  await batch(
    'tc',
    qdiscs.map(({ ifindex, qdisc }) => tc(observed, 'qdisc add', ifindex, qdisc)),
  );
}

export function forgetQdiscs(qdiscs: readonly Qdisc[], { owner }: Observation): void {
  for (const { ifindex, qdisc } of qdiscs) rmdirSync(owner.hookQdiscMark(ifindex, qdisc));
}

/** Somebody may have added a filter since the plan was made. Such a qdisc is left to them. */
export async function removeQdiscs(qdiscs: readonly Qdisc[], observed: Observation): Promise<void> {
  const commands = qdiscs
    .filter(({ ifindex }) => DIRECTIONS.every((side) => readFilters(ifindex, side).length === 0))
    .map(({ ifindex, qdisc }) => tc(observed, 'qdisc del', ifindex, qdisc));
  await batch('tc', commands);
  forgetQdiscs(qdiscs, observed);
}

export async function makeClsacts(
  steps: readonly Step<'make-clsact'>[],
  observed: Observation,
): Promise<void> {
  await batch(
    'tc',
    steps.map(({ ifindex }) => tc(observed, 'qdisc del', ifindex, 'ingress')),
  );
  forgetQdiscs(each(steps, 'ingress'), observed);
  await addQdiscs(each(steps, 'clsact'), observed);
}

export async function letSqmIn(
  steps: readonly Step<'let-sqm-in'>[],
  observed: Observation,
  warn: (line: string) => void,
): Promise<void> {
  for (const { ifindex, ifbIfindex } of steps) {
    const redirect =
      `${SQM_PLACE} u32 match u32 0 0 flowid 1:1 action mirred egress redirect ` +
      `dev ${observed.devices.word(ifbIfindex)} cookie ${observed.owner.standInCookie}`;
    await batch('tc', [
      tc(observed, 'qdisc del', ifindex, 'clsact'),
      tc(observed, 'qdisc add', ifindex, 'ingress'),
      tc(observed, 'filter add', ifindex, redirect),
    ]);
    forgetQdiscs([{ ifindex, qdisc: 'clsact' }], observed);
    const [port, ifb] = [observed.nameOf(ifindex), observed.nameOf(ifbIfindex)];
    warn(`${port}: gave up its clsact qdisc, and redirected its downloads to ${ifb} for SQM`);
  }
}

export async function removeSqmRedirects(
  steps: readonly Step<'remove-sqm-redirect'>[],
  observed: Observation,
): Promise<void> {
  await batch(
    'tc',
    steps.map(({ ifindex }) => tc(observed, 'filter del', ifindex, SQM_PLACE)),
  );
}

/**
 * A tool that has deleted our qdisc is probably about to add its own, and would fail if ours were
 * back first. So this waits a moment for these devices to have one again.
 */
export async function awaitSuccessors(ifindexes: readonly number[]): Promise<void> {
  for (const startMs = performance.now(); performance.now() - startMs < GRACE_MS;) {
    await setTimeout(POLL_MS);
    const { hooks } = readQdiscs();
    if (ifindexes.every((ifindex) => hooks.has(ifindex))) return;
  }
}
