// The two devices of a port's queue. bpf/tc/queue.h draws a packet's way through them.
//
//   ntptcN     a macvlan, to which the port sends its traffic. It has the shaper of `queue.rate`, or
//              a filter that passes packets through the IFB of `queue.device`
//   ntptc-rN   the relay, below the macvlan. A program at its TC egress sends packets back to the
//              port. It is an IFB only because a macvlan needs some device below it
import { type Device, kindOf } from '../sys/devices.js';

const RELAY_PREFIX = 'ntptc-r';
const MACVLAN_PREFIX = 'ntptc';
/** The most that a macvlan takes. Nothing checks a redirected packet against it. */
export const MAX_QUEUE_MTU = 65535;
/** Below the least MTU of IPv6, the kernel refuses the setting that keeps IPv6 quiet on it. */
export const MIN_QUEUE_MTU = 1280;
/** No port has this ifindex. A queue's devices are made for it only to see that the kernel can. */
export const TRIAL_PORT = 0;

export type Queue =
  | { readonly mtu: number; readonly rateBytesPerSecond: bigint }
  | { readonly mtu: number; readonly ifbIfindex: number };

/** An ifindex has at most ten digits, so the name fits the kernel's 15 characters. */
export const macvlanNameFor = (portIfindex: number): string => MACVLAN_PREFIX + portIfindex;
/** After the longer prefix, it fits only in hexadecimal. */
export const relayNameFor = (portIfindex: number): string =>
  RELAY_PREFIX + portIfindex.toString(16);

/** The ifindex of the port that a macvlan or relay serves, or 0 if it has been renamed. */
export function portOf({ ifname }: Device): number {
  const [, decimal, hexadecimal] = /^ntptc(?:(\d+)|-r([\da-f]+))$/.exec(ifname) ?? [];
  return decimal ? Number(decimal) : parseInt(hexadecimal ?? '0', 16);
}

/** Whether this is the macvlan of any instance's queue. */
export function isQueueMacvlan(device: Device): boolean {
  return kindOf(device) === 'macvlan' && device.link?.startsWith(RELAY_PREFIX) === true;
}

export const ifbOf = (queue: Queue | 'damaged' | undefined): number | undefined =>
  typeof queue === 'object' && 'ifbIfindex' in queue ? queue.ifbIfindex : undefined;

/** Whether the devices of one queue can become those of another while traffic flows. */
export function canServeAs(found: Queue | 'damaged' | undefined, wanted: Queue): boolean {
  return typeof found === 'object' && ifbOf(found) === ifbOf(wanted);
}
