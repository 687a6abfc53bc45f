// The steps for ntptc's own devices. One that is damaged, or of another kind than is wanted, is
// made again from the start.
import { isDeepStrictEqual } from 'node:util';
import type { Observation } from '../observe/observation.js';
import {
  canServeAs,
  isIngressQueue,
  macvlanNameFor,
  portOfQueue,
  type Queue,
  type QueueId,
  TRIAL_PORT,
} from '../parts/queue.js';
import { oldQueueDevices } from '../upgrade/old-queues.js';
import type { Goal } from './goal.js';
import { step, type Step, UNWANTED } from './step.js';

/** How long a queue has to empty before it is removed. */
const REMOVAL_DRAIN_MS = 1000;
/** And before it is made again: enough for the 72 kB of the smallest FIFO, down to 64 kbit/s. */
const REBUILD_DRAIN_MS = 10_000;

export function planHoldDevice(
  { layout, holdEnds, owner }: Observation,
  goal: Goal,
): Record<'add' | 'remove', Step[]> {
  const name = (holdEnds.program ?? holdEnds.sleep)?.ifname ?? owner.holdEnds.program.name;
  const remove = (reason: string): Step[] =>
    layout.hold === 'absent'
      ? []
      : [step('remove-hold-device', {}, `remove the hold device ${name}`, reason)];
  if (goal.layout.hold === 'absent') return { add: [], remove: remove(UNWANTED) };
  if (goal.layout.hold === 'damaged' || layout.hold === 'whole') return { add: [], remove: [] };
  const programId = goal.loaded.programId('hold');
  const reason = 'responses that cannot be changed wait there';
  const add = step('add-hold-device', { programId }, `add the hold device ${name}`, reason);
  return { add: [...remove('it is damaged'), add], remove: [] };
}

/** Why the port's queue has to be made again, if it has. */
function whyOutdated(observed: Observation, goal: Goal, id: QueueId, wanted: Queue): string {
  const found = observed.layout.queues.get(id);
  if (observed.layout.oldQueues.has(id)) return 'an earlier version made it';
  if (found === 'damaged') return 'it is damaged';
  if (found && !canServeAs(found, wanted)) return 'the settings ask for another kind';
  const mayGetHtb = observed.shaperTrees.get(id)?.paced === false && !goal.loaded.lacksHtb;
  return mayGetHtb ? 'it lacks htb, which the kernel may have by now' : '';
}

/** Traffic must go round the `doomed` queues: those that are removed, or made again. */
export function planQueues(
  observed: Observation,
  goal: Goal,
): Record<'add' | 'rebuild' | 'remove', Step[]> & Record<'outdated' | 'doomed', QueueId[]> {
  const { queues, oldQueues } = observed.layout;
  const portName = (id: QueueId): string => observed.nameOf(portOfQueue(id));
  const shapeOf = (queue: Queue): string =>
    'ifbIfindex' in queue
      ? `through ${observed.nameOf(queue.ifbIfindex)}`
      : `at ${Number(queue.rateBytesPerSecond * 8n) / 1e6} Mbit/s`;
  const add = (id: QueueId, queue: Queue): Step => {
    const action = `add the queue device ${macvlanNameFor(id)}, ${shapeOf(queue)}`;
    const operands = { id, queue, programId: goal.loaded.programId('relay') };
    return step(
      'add-queue',
      operands,
      action,
      `${portName(id)} is to have ${isIngressQueue(id) ? 'a download shaper' : 'a queue'}`,
    );
  };
  const remove = (id: QueueId, drainMs: number, reason: string, isOld: boolean): Step => {
    const old = oldQueueDevices(observed, isOld ? [id] : []).map(({ ifname }) => ifname);
    const action = `remove the queue device ${old.join(' and ') || macvlanNameFor(id)}`;
    return isOld
      ? step('remove-old-queue', { ifindex: id, drainMs }, action, reason)
      : step('remove-queue', { id, drainMs }, action, reason);
  };

  const [outdated, steps, rebuild]: [QueueId[], Step[], Step[]] = [[], [], []];
  for (const [id, queue] of goal.layout.queues) {
    if (queue === 'damaged') continue;
    const [found, why] = [queues.get(id), whyOutdated(observed, goal, id, queue)];
    if (why) {
      outdated.push(id);
      if (oldQueues.has(id)) rebuild.push(remove(id, REBUILD_DRAIN_MS, why, true));
      if (found) rebuild.push(remove(id, REBUILD_DRAIN_MS, why, false));
      rebuild.push(add(id, queue));
    } else if (!found) {
      steps.push(add(id, queue));
    } else if (!isDeepStrictEqual(found, queue)) {
      const action = `run ${macvlanNameFor(id)} ${shapeOf(queue)}, with MTU ${queue.mtu}`;
      const reason = `the rate, framing or MTU of ${portName(id)} has changed`;
      steps.push(step('retune-queue', { id, queue }, action, reason));
    }
  }
  const hasMacvlan = [...observed.queueDevices.values()].some(({ macvlan }) => macvlan);
  if (!hasMacvlan && outdated.some((id) => oldQueues.has(id))) {
    const reason = "an earlier version's queue cannot be put back once it is removed";
    steps.unshift(step('try-macvlan', {}, 'check that the kernel has macvlan', reason));
  }
  // What a crash has left of an earlier trial would be in the way of the next.
  const isLeftOver = queues.has(TRIAL_PORT) && !goal.layout.queues.has(TRIAL_PORT);
  if (isLeftOver) steps.push(remove(TRIAL_PORT, 0, 'a trial has left it', false));
  const surplus = (ids: Iterable<QueueId>, isOld: boolean): Step[] =>
    [...ids]
      .filter((id) => isOld || id !== TRIAL_PORT)
      .filter((id) => !goal.layout.queues.has(id) && !(isOld && goal.layout.oldQueues.has(id)))
      .map((id) => remove(id, REMOVAL_DRAIN_MS, UNWANTED, isOld));
  return {
    outdated,
    doomed: [...outdated, ...[...queues.keys()].filter((it) => !goal.layout.queues.has(it))],
    add: byKind(steps, 'remove-queue', 'try-macvlan', 'retune-queue', 'add-queue'),
    rebuild: byKind(rebuild, 'remove-old-queue', 'remove-queue', 'add-queue'),
    remove: [...surplus(oldQueues, true), ...surplus(queues.keys(), false)],
  };
}

/** Steps of one kind that follow each other run as one batch. */
const byKind = (steps: Step[], ...order: Step['kind'][]): Step[] =>
  order.flatMap((kind) => steps.filter((it) => it.kind === kind));
