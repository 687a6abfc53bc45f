// A device can have a `clsact` or an `ingress` qdisc, not both. Download shapers such as sqm-scripts
// need `ingress`, and fail in silence on a clsact. So ntptc takes a clsact only where nothing
// else will do, and gives it up when it finds that a shaper has been shut out.
import { type Device, isUp, kindOf } from '../sys/devices.js';
import { DIRECTIONS, type HookQdisc } from '../parts/layout.js';
import type { Observation } from '../observe/observation.js';

const MAX_NAME_LENGTH = 15;

/** The kind of the device's clsact or ingress qdisc, if ntptc made it and nobody else has a filter on it. */
export function soleHookQdisc(observed: Observation, ifindex: number): HookQdisc | undefined {
  const kind = observed.qdiscs.hooks.get(ifindex)?.kind as HookQdisc | undefined;
  const isOurs = observed.pins.qdiscMarks.some((it) => it.ifindex === ifindex && it.kind === kind);
  const isShared = DIRECTIONS.some((it) => observed.foreignRules(ifindex, it).length > 0);
  return isOurs && !isShared ? kind : undefined;
}

/** The IFB that sqm-scripts has made for the device. Its versions cut a long name at either end. */
export function sqmIfbOf({ devices }: Observation, { ifname }: Device): Device | undefined {
  const names = [
    `ifb4${ifname}`.slice(0, MAX_NAME_LENGTH),
    `ifb4${ifname.slice(4 - MAX_NAME_LENGTH)}`,
  ];
  return names.map((name) => devices.named(name)).find((it) => it && kindOf(it) === 'ifb');
}

/** The operator's IFBs that are up and have a qdisc, but to which no filter sends anything. */
export function unfedIfbs(observed: Observation, queueDevices: ReadonlySet<string>): Device[] {
  const { devices, qdiscs } = observed;
  const candidates = devices.all
    .filter((it) => kindOf(it) === 'ifb')
    .filter((it) => isUp(it) && !queueDevices.has(it.ifname) && !it.ifname.startsWith('ntptc'))
    .filter(({ ifindex }) => qdiscs.root.get(ifindex)?.isDefault === false);
  if (candidates.length === 0) return [];
  const fed = [...qdiscs.hooks.keys()]
    .flatMap((ifindex) => DIRECTIONS.flatMap((it) => observed.filters(ifindex, it)))
    .flatMap(({ actions }) => actions.map(({ mirred }) => mirred?.ifindex));
  return candidates.filter(({ ifindex }) => !fed.includes(ifindex));
}

/** Whether the device has a clsact, or can be given one without shutting a shaper out. */
export function mayUseClsact(
  observed: Observation,
  device: Device,
  queueDevices: ReadonlySet<string>,
): boolean {
  const kind = observed.qdiscs.hooks.get(device.ifindex)?.kind;
  if (kind === 'clsact') return true;
  if (kind && !soleHookQdisc(observed, device.ifindex)) return false;
  const ifb = sqmIfbOf(observed, device);
  return !ifb || queueDevices.has(ifb.ifname);
}
