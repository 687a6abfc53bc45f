// Orders the steps from what was observed to a goal, so that traffic flows after each of them: a
// device is made before the port table names it, and is deleted only once the table no longer does.
import type { TracepointName } from '../../bpf/tracepoints.js';
import { planHookQdiscs } from '../compat/plan-qdiscs.js';
import type { Observation } from '../observe/observation.js';
import type { Goal } from './goal.js';
import { planHoldDevice, planQueues } from './device-steps.js';
import { goRound, planMaps, writeMaps } from './map-steps.js';
import { planPrograms } from './program-steps.js';
import { step, type Step, UNWANTED } from './step.js';

/** Pure: it reads only its arguments. If the kernel is at the goal, there are no steps. */
export function plan(found: Observation, goal: Goal): Step[] {
  const { observed, ...qdiscs } = planHookQdiscs(found, goal.layout);
  const queues = planQueues(observed, goal);
  const hold = planHoldDevice(observed, goal);
  const programs = planPrograms(observed, goal, queues.outdated);
  const devDown = planTracepoint(observed, goal, 'dev_down');
  const txTrack = planTracepoint(observed, goal, 'tx_track');

  const build = [
    // First, since a change goes on without the hold device if the kernel refuses it.
    ...hold.add,
    ...programs.removeStale,
    ...qdiscs.add,
    ...programs.attach,
    ...queues.add,
  ];
  const prune = [
    // After the swap, since an earlier version's programs read another port table.
    ...queues.rebuild,
    ...programs.detach,
    ...queues.remove,
    ...hold.remove,
    // Last: deleting a qdisc briefly drops the port's packets, including those from a queue.
    ...qdiscs.remove,
  ];
  const doomed = { queues: queues.doomed, hold: hold.remove.length > 0 };
  // An earlier daemon's programs need their own tracepoint for as long as they may be put back.
  // With an earlier version's queue they cannot be, and that queue takes a while to empty.
  const isFinal = observed.layout.oldQueues.size > 0;
  const isDetach = !goal.desired && !goal.earlier;
  return [
    ...goRound(observed, goal, doomed),
    ...(goal.earlier ? [] : (goal.desired?.givingWay ?? [])),
    ...devDown.attach,
    ...devDown.replace,
    ...build,
    ...txTrack.attach,
    ...planMaps(observed, goal, build.length + prune.length > 0, doomed),
    ...programs.replace,
    ...(isFinal ? txTrack.replace : []),
    ...prune,
    ...(isFinal ? [] : txTrack.replace),
    ...(goal.desired && prune.length > 0 ? [writeMaps('devices or programs have changed')] : []),
    ...(isDetach ? removePins(observed) : [...txTrack.detach, ...devDown.detach]),
    ...(isDetach ? [] : programs.unpin),
  ];
}

/** What must not wait while another tool gets time to add its qdisc. It repairs nothing. */
export function planBeforeWaiting(observed: Observation, goal: Goal): Step[] {
  const forget = planHookQdiscs(observed, goal.layout).add;
  const urgent = [...(goal.desired?.givingWay ?? []), ...forget].filter(
    ({ kind }) => kind === 'remove-sqm-redirect' || kind === 'forget-qdisc',
  );
  return [...planMaps(observed, goal), ...urgent];
}

const PURPOSE: Record<TracepointName, string> = {
  tx_track: 'it measures the wait between TC egress and the driver',
  dev_down: "it sends traffic round a device of ntptc's that stops",
};

function wantsTracepoint({ layout, desired, earlier }: Goal, name: TracepointName): boolean {
  if (earlier) return earlier.pins.tracepoints.has(name);
  if (name === 'tx_track') return !!desired?.wantsTracepoint;
  return layout.queues.size > 0 || layout.hold === 'whole';
}

function planTracepoint(
  { pins }: Observation,
  goal: Goal,
  name: TracepointName,
): Record<'attach' | 'replace' | 'detach', Step[]> {
  const [isWanted, isThere] = [wantsTracepoint(goal, name), pins.tracepoints.has(name)];
  const tried = goal.loaded.tracepoints.get(name);
  const what = `the tracepoint program ${name}`;
  const attach = step('attach-tracepoint', { name }, `attach ${what}`, PURPOSE[name]);
  const replace = { ...attach, action: `replace ${what}`, reason: 'an earlier daemon loaded it' };
  const detach = step('detach-tracepoint', { name }, `detach ${what}`, UNWANTED);
  return {
    attach: isWanted && !isThere && tried !== 'refused' ? [attach] : [],
    replace: isWanted && isThere && !tried && !goal.earlier ? [replace] : [],
    detach: !isWanted && isThere ? [detach] : [],
  };
}

function removePins({ owner, pins }: Observation): Step[] {
  const action = `remove the maps pinned in ${owner.pinDir}`;
  return pins.exist ? [step('remove-pins', {}, action, 'no program uses them any more')] : [];
}
