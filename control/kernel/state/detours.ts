// A queue and a hold each take a packet off its port's TC egress and bring it back there. This finds
// the set-ups in which that would do harm. Traffic then flows as it would without them.
import type { Direction } from '../../bpf/links.js';
import type { Device } from '../sys/devices.js';
import { isRule } from '../sys/filters.js';
import { hookKey, type Layout } from './layout.js';
import type { Observation } from './observed.js';

export interface Obstacle {
  /** Holds are always off. */
  readonly stopsQueue: 'any' | 'rate' | 'none';
  /** Ends with the remedy. */
  readonly reason: string;
}

/** The programs and filters of others on a hook, in running order, before and after ntptc's. */
export function othersOnHook(
  observed: Observation,
  layout: Layout,
  ifindex: number,
  direction: Direction,
): { before: string[]; after: string[] } {
  const ourId = observed.programIds.get(hookKey(ifindex, direction));
  const rules = observed.filters(ifindex, direction).filter((it) => it.chain === 0 && isRule(it));
  const { owner } = observed;
  const tcx = observed.tcx(ifindex, direction);
  const all = [
    ...tcx.map((id) => ({ isOurs: id === ourId, name: `tcx program ${id}` })),
    ...rules
      .filter((rule) => owner.ownsProgram(rule) || !owner.owns(rule))
      .map((rule) => ({
        isOurs: owner.ownsProgram(rule),
        name: `the ${rule.kind} filter at preference ${rule.preference}`,
      })),
  ];
  // One that is yet to be attached will be the first of its kind.
  const future = layout.attachment(ifindex, direction)?.via === 'filter' ? tcx.length : 0;
  const position = ourId === undefined ? future : all.findIndex(({ isOurs }) => isOurs);
  const names = (part: typeof all): string[] =>
    part.filter((it) => !it.isOurs).map((it) => it.name);
  return { before: names(all.slice(0, position)), after: names(all.slice(position)) };
}

export function obstacleToDetours(
  observed: Observation,
  layout: Layout,
  device: Device,
): Obstacle | undefined {
  const [ahead] = othersOnHook(observed, layout, device.ifindex, 'egress').before;
  if (ahead && layout.attachment(device.ifindex, 'egress')) {
    const reason = `${ahead} runs before ntptc at egress, and would meet packets twice; move it later`;
    return { stopsQueue: 'any', reason };
  }
  for (const { ifname } of observed.devices.withLowers(device)) {
    const encryption = observed.cryptoOffloads.get(ifname);
    if (!encryption) continue;
    // MACsec's state is in the route, which a queue keeps. IPsec's is checked at each device.
    return {
      stopsQueue: encryption === 'IPsec' ? 'any' : 'none',
      reason:
        `${ifname} encrypts for ${encryption}, and a packet could lose the state that tells it to; ` +
        'turn that offload off',
    };
  }
  if (observed.hasHighResolutionTimers) return undefined;
  return {
    stopsQueue: 'rate',
    reason:
      'the kernel has no high-resolution timers, so packets would leave milliseconds late; boot ' +
      'one with CONFIG_HIGH_RES_TIMERS, and without highres=off',
  };
}
