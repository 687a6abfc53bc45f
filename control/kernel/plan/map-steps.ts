import { isDeepStrictEqual } from 'node:util';
import ipaddr from 'ipaddr.js';
import { describeChanges } from '../../config/changes.js';
import type { Prefix, Settings } from '../../settings.js';
import type { Observation } from '../observe/observation.js';
import {
  ifbOf,
  ingressQueueOf,
  isIngressQueue,
  portOfQueue,
  type QueueId,
} from '../parts/queue.js';
import { isUp } from '../sys/devices.js';
import { mapContents } from './datapath-ports.js';
import type { Goal } from './goal.js';
import { type Detours, NO_DETOURS, step, type Step } from './step.js';

const SHOWN_CHANGES = 6;

export const writeMaps = (reason: string, without = NO_DETOURS): Step =>
  step('write-maps', { without }, 'write the settings and the devices to the maps', reason);

/**
 * Takes broken devices out of the port table. A packet that is sent to one is lost, so this comes
 * before any slow step. In a rollback with no settings to write, it takes out the `doomed` ones too.
 */
export function goRound(observed: Observation, { loaded, desired }: Goal, doomed: Detours): Step[] {
  const leaving = desired ? NO_DETOURS : doomed;
  const canUse = (id: QueueId): boolean => {
    const queue = observed.layout.queues.get(id);
    const ifb = observed.devices.at(ifbOf(queue) ?? 0);
    return typeof queue === 'object' && (!ifb || isUp(ifb)) && !leaving.queues.includes(id);
  };
  const ports = loaded.written?.ports ?? [];
  const queues = ports
    .flatMap(({ ifindex, queue, ingressQueue }) => [
      ...(queue ? [ifindex] : []),
      ...(ingressQueue ? [ingressQueueOf(ifindex)] : []),
    ])
    .filter((id) => !canUse(id));
  const hold = (observed.layout.hold !== 'whole' || leaving.hold) && ports.some((it) => it.hold);
  const parts = queues.map(
    (id) =>
      `the ${isIngressQueue(id) ? 'download shaper' : 'queue'} of ${observed.nameOf(portOfQueue(id))}`,
  );
  const action = `send traffic round ${[...parts, ...(hold ? ['the hold device'] : [])].join(', ')}`;
  return queues.length > 0 || hold
    ? [step('go-round', { queues, hold }, action, 'it cannot take packets')]
    : [];
}

/** `hasOtherSteps` says that devices or programs change too, and the maps with them. */
export function planMaps(
  observed: Observation,
  { loaded, desired }: Goal,
  hasOtherSteps = false,
  doomed = NO_DETOURS,
): Step[] {
  if (!desired) return [];
  const { written } = loaded;
  const because = (reason: string): Step[] => [writeMaps(reason, doomed)];
  if (!written) return because('the programs take their settings from there');
  if (!isDeepStrictEqual(written.configured, desired.configured))
    return because(`the settings change (${changesOf(written.configured, desired.configured)})`);
  if (hasOtherSteps || !isDeepStrictEqual(written, mapContents(observed, desired, loaded)))
    return because('devices or programs have changed');
  return loaded.hasStoppedTarget ? because('a device that had stopped is up again') : [];
}

const LONG_LIST = /(\[(?:"[^"]*",){3}"[^"]*"),[^\]]*\]/g;

const formatPrefix = ({ address, length }: Prefix): string =>
  `${ipaddr.fromByteArray([...address]).toString()}/${length}`;

/** In the keys and units of `ntptc check --json`. */
function changesOf(before: Settings, after: Settings): string {
  const plain = ({ ports, exempt, awareServers, ...rest }: Settings): unknown =>
    JSON.parse(
      JSON.stringify(
        {
          ...rest,
          exempt: exempt.map(formatPrefix),
          awareServers: awareServers.map(formatPrefix),
          ports: Object.fromEntries(ports),
        },
        (_, value: unknown) => (typeof value === 'bigint' ? Number(value) : value),
      ),
    );
  // A whole port, or a long list, would fill the line.
  const lines = describeChanges(plain(before), plain(after)).map((it) =>
    it.replace(/\{"(?:id|role)".*\}/, 'a port').replace(LONG_LIST, '$1,…]'),
  );
  const rest = lines.length - SHOWN_CHANGES;
  return lines.slice(0, SHOWN_CHANGES).join('; ') + (rest > 0 ? `; and ${rest} more` : '');
}
