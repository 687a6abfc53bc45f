// Keeps ntptc's own clsact or ingress qdisc from standing in the way of a download shaper.
import { setTimeout } from 'node:timers/promises';
import { soleHookQdisc, sqmIfbOf, unfedIfbs } from './clsact-policy.js';
import type { Observation } from '../observe/observation.js';
import { batch, type Command } from '../sys/iproute2.js';
import { readQdiscs } from '../sys/qdiscs.js';
import { forgetVanishedHookQdiscs, hookQdiscCommand } from './hook-qdiscs.js';
import { describe } from '../execute/programs.js';

const GRACE_MS = 1000;
const POLL_MS = 20;
/** As in sqm-scripts. */
const STAND_IN_PLACE = 'parent ffff: protocol all prio 10';

/**
 * A tool that has deleted our qdisc is probably about to add its own, and would fail if ours were
 * back first. So this waits a moment for theirs to come. False if none of ours has been deleted.
 */
export async function awaitSuccessors(observed: Observation): Promise<boolean> {
  const emptied = forgetVanishedHookQdiscs(observed).filter(
    (ifindex) => observed.devices.at(ifindex) && !observed.qdiscs.hooks.has(ifindex),
  );
  if (emptied.length === 0) return false;
  for (const startMs = performance.now(); performance.now() - startMs < GRACE_MS;) {
    await setTimeout(POLL_MS);
    const { hooks } = readQdiscs();
    if (emptied.every((ifindex) => hooks.has(ifindex))) break;
  }
  return true;
}

/**
 * sqm-scripts ignores errors. If it has started beside our clsact, its IFB is there, but nothing is
 * sent to it. This does what it meant to do, and returns a line for each such port.
 */
export async function letSqmIn(
  observed: Observation,
  queueDevices: ReadonlySet<string>,
): Promise<string[]> {
  const { devices, owner } = observed;
  const unfed = unfedIfbs(observed, queueDevices);
  const lines: string[] = [];
  for (const { ifindex } of unfed.length > 0 ? owner.markedHookQdiscs() : []) {
    const device = devices.at(ifindex);
    const ifb = device && sqmIfbOf(observed, device);
    if (!ifb || !unfed.includes(ifb) || soleHookQdisc(observed, ifindex) !== 'clsact') continue;
    const redirect = [
      `filter add dev ${devices.word(ifindex)} ${STAND_IN_PLACE} u32 match u32 0 0 flowid 1:1`,
      `action mirred egress redirect dev ${devices.word(ifb.ifindex)} cookie ${owner.standInCookie}`,
    ];
    await batch('tc', [
      hookQdiscCommand(observed, 'del', ifindex, 'clsact'),
      hookQdiscCommand(observed, 'add', ifindex, 'ingress'),
      { ifindex, words: redirect },
    ]);
    lines.push(
      describe(
        observed,
        ifindex,
        `gave up its clsact qdisc, and redirected its downloads to ${ifb.ifname} for SQM`,
      ),
    );
  }
  return lines;
}

/** If SQM was stopping just as it was let in, the redirect has outlived its IFB and drops all. */
export async function removeDeadStandIns(observed: Observation): Promise<void> {
  const isDead = (ifindex: number): boolean =>
    observed
      .filters(ifindex, 'ingress')
      .flatMap(({ actions }) => actions)
      .some(({ cookie, mirred }) => cookie === observed.owner.standInCookie && !mirred?.ifindex);
  const commands = [...observed.qdiscs.hooks.keys()].filter(isDead).map((ifindex): Command => ({
    ifindex,
    words: ['filter del dev', observed.devices.word(ifindex), STAND_IN_PLACE],
  }));
  await batch('tc', commands);
}
