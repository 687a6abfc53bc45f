// A queue and a hold each take a packet off its port's TC egress and bring it back there. This finds
// the set-ups in which that would do harm. Traffic then flows as it would without them.
import type { Direction } from '../../bpf/links.js';
import { type Device, isTunnel, isUp, kindOf } from '../sys/devices.js';
import { isRule } from '../sys/filters.js';
import { hookKey, type Layout } from '../parts/layout.js';
import type { Observation } from '../observe/observation.js';
import { ifbOf, type Queue } from '../parts/queue.js';
import { warning, type Warning } from '../../warnings/index.js';

/** The kernel's XMIT_RECURSION_LIMIT, and the least that IP_TUNNEL_RECURSION_LIMIT has been. */
const MAX_NESTING = { atAny: 8, atTunnel: 4 };

export interface Obstacle {
  readonly stopsHolds: boolean;
  readonly stopsQueue: 'any' | 'rate' | 'none';
  /** `lost` says what the port does without. */
  explain(lost: string): Warning;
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

/** Each may stop something that the others leave on, so all are reported. */
export function obstaclesToDetours(
  observed: Observation,
  layout: Layout,
  device: Device,
): Obstacle[] {
  const obstacles: Obstacle[] = [];
  const [ahead] = othersOnHook(observed, layout, device.ifindex, 'egress').before;
  if (ahead && layout.attachment(device.ifindex, 'egress')) {
    const explain = (lost: string): Warning => warning('egress_program_ahead', lost, ahead);
    obstacles.push({ stopsHolds: true, stopsQueue: 'any', explain });
  }
  for (const { ifname } of observed.devices.withLowers(device)) {
    const encryption = observed.facts.cryptoOffloads.get(ifname);
    if (!encryption) continue;
    // MACsec's state is in the route, which a queue keeps. IPsec's is checked at each device.
    obstacles.push({
      stopsHolds: true,
      stopsQueue: encryption === 'IPsec' ? 'any' : 'none',
      explain: (lost) => warning('crypto_offload', lost, ifname, encryption),
    });
  }
  if (!observed.facts.machine.hasHighResolutionTimers) {
    obstacles.push({
      stopsHolds: true,
      stopsQueue: 'rate',
      explain: (lost) => warning('no_high_resolution_timers', lost),
    });
  }
  if (layout.queues.has(device.ifindex) && nestsTooDeep(observed, layout, device)) {
    obstacles.push({
      stopsHolds: false,
      stopsQueue: 'any',
      explain: (lost) => warning('stack_too_deep', lost),
    });
  }
  return obstacles;
}

export function stopsQueue(obstacle: Obstacle, queue: Queue | 'damaged' | undefined): boolean {
  if (!queue) return false;
  return obstacle.stopsQueue === 'any' || (obstacle.stopsQueue === 'rate' && !ifbOf(queue));
}

/** WireGuard encrypts and sends in a worker thread, where the count of levels starts again. */
const sendsLater = (tunnel: Device): boolean => kindOf(tunnel) === 'wireguard';

/**
 * The kernel counts how deeply the sending of a packet is nested. Each device adds a level, and a
 * queue two more. The queues below this one are left out, since each is judged in its own turn.
 */
function nestsTooDeep({ devices }: Observation, layout: Layout, device: Device): boolean {
  const levelAt = (it: Device): number =>
    Math.max(0, ...devices.above(it).map(levelAt)) + (layout.queues.has(it.ifindex) ? 3 : 1);
  // Any tunnel beside the device's own stack may be routed over it.
  const own = devices.withLowers(device).concat(devices.above(device));
  const others = devices.tunnels.filter((it) => isUp(it) && !own.includes(it));
  const carried = Math.max(0, ...others.map((it) => (sendsLater(it) ? 1 : levelAt(it))));
  // A tunnel's encapsulation is one more level.
  const exceedsAtTunnel = (level: number): boolean =>
    (carried > 0 ? carried + 1 : 0) + level > MAX_NESTING.atTunnel;
  const exceeds = (it: Device, level: number): boolean =>
    (isTunnel(it) && !sendsLater(it)
      ? exceedsAtTunnel(level)
      : carried + level > MAX_NESTING.atAny) ||
    devices.below(it).some((lower) => exceeds(lower, level + 1));
  return exceeds(device, levelAt(device));
}

/**
 * Whether anything after the port's queue may match on a packet's socket. Below the port that could
 * be an nftables rule, of whose coming the daemon hears nothing.
 */
export function mayMatchSockets(observed: Observation, layout: Layout, device: Device): boolean {
  return (
    isTunnel(device) ||
    observed.devices.below(device).length > 0 ||
    othersOnHook(observed, layout, device.ifindex, 'egress').after.length > 0 ||
    observed.rootRules(device.ifindex).length > 0
  );
}
