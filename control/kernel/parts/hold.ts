// The hold device: the veth pair over which the data path sends a packet that has to wait. One end
// runs our program at its ingress. The other has the delay lines, in which the packet sleeps.
import { facesClients, facesServers, isTwoStep, type Settings } from '../../settings.js';
import { type Device, isUp, kindOf } from '../sys/devices.js';
import type { HtbRate, Qdiscs } from '../sys/qdiscs.js';

/** Stands for the hold device where refused changes are kept by the ifindex of their port. */
export const HOLD_KEY = -1;
export const HOLD_MTU = 65535;
export const DELAY_QDISC = '7b:';
/** The data path knows these classes and their rates. */
export const DELAY_LINES = [
  { classId: '7b:1', fifo: '7c:', rateBytesPerSecond: 125_000n },
  { classId: '7b:2', fifo: '7d:', rateBytesPerSecond: 2_000_000n },
];

export type HoldState = 'absent' | 'damaged' | 'whole';

export interface HoldEnds {
  readonly program: Device | undefined;
  readonly sleep: Device | undefined;
}

/**
 * The kinds of virtual device that can send a packet with no dst entry, which a held packet has
 * lost. Tunnels in external or NBMA mode take their destination from it, and would drop the packet.
 */
const SENDS_WITHOUT_DST = [
  'bond',
  'bridge',
  'dsa',
  'macvlan',
  'macvtap',
  'ppp',
  'team',
  'tun',
  'veth',
  'vlan',
  'wireguard',
];

export function wantsHold(settings: Settings): boolean {
  const all = [...settings.ports.values()];
  const hasBothRoles =
    all.some(({ role }) => facesClients(role)) && all.some(({ role }) => facesServers(role));
  return (settings.hold && hasBothRoles) || (isTwoStep(settings) && all.length > 0);
}

/** A card has no kind. Nor has the loopback device, which delivers by the dst entry. */
export function canHoldOn(device: Device): boolean {
  const kind = kindOf(device);
  return kind === undefined ? device.link_type !== 'loopback' : SENDS_WITHOUT_DST.includes(kind);
}

/** `rates` are those of the sleeping end's htb classes. */
export function holdStateOf(
  ends: HoldEnds,
  qdiscs: Qdiscs,
  rates: ReadonlyMap<string, HtbRate> | undefined,
  hasFilters: boolean,
): HoldState {
  const { program, sleep } = ends;
  if (!program || !sleep) return program || sleep ? 'damaged' : 'absent';
  const isReady = [program, sleep].every((it) => isUp(it) && it.mtu === HOLD_MTU && !it.master);
  const hasLines = DELAY_LINES.every(
    ({ classId, fifo, rateBytesPerSecond }) =>
      rates?.get(classId)?.rateBytesPerSecond === rateBytesPerSecond &&
      qdiscs.children.get(sleep.ifindex)?.get(classId)?.handle === fifo,
  );
  return isReady && hasLines && hasFilters ? 'whole' : 'damaged';
}
