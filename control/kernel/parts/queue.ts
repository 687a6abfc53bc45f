// The two devices of a port's queue. bpf/tc/queue.h draws a packet's way through them.
//
//   ntptcN     a macvlan, to which the port sends its traffic. It has the shaper of `queue.rate`, or
//              a filter that passes packets through the IFB of `queue.device`
//   ntptc-rN   the relay, below the macvlan. A program at its TC egress sends packets back to the
//              port. It is an IFB only because a macvlan needs some device below it
//
// The shaper of `queue.ingressRate` has two such devices of its own, ntptc-dN and ntptc-eN. Their
// relay sends packets to the port's ingress; see bpf/tc/ingress_queue.h.
import { ETHERNET_HEADER_OCTETS, type Framing } from '../../framing.js';
import type { HtbRate } from '../sys/qdiscs.js';
import { type Device, kindOf } from '../sys/devices.js';

/** The most that a macvlan takes. Nothing checks a redirected packet against it. */
export const MAX_QUEUE_MTU = 65535;
/** Below the least MTU of IPv6, the kernel refuses the setting that keeps IPv6 quiet on it. */
const MIN_QUEUE_MTU = 1280;

/** The far end may send this much whatever the port's own MTU, as on a tunnel. */
const MIN_INGRESS_MTU = 1500;

export function queueMtuFor(id: QueueId, { mtu }: Device): number {
  const least = isIngressQueue(id) ? MIN_INGRESS_MTU : MIN_QUEUE_MTU;
  return Math.min(Math.max(mtu, least), MAX_QUEUE_MTU);
}

/** No port has this ifindex. A queue's devices are made for it only to see that the kernel can. */
export const TRIAL_PORT = 0;

export type Queue =
  ({ readonly mtu: number } & HtbRate) | { readonly mtu: number; readonly ifbIfindex: number };

/** Names a queue: it is the ifindex of its port, negated if the queue is for what arrives. */
export type QueueId = number;

export const ingressQueueOf = (portIfindex: number): QueueId => -portIfindex;
export const isIngressQueue = (id: QueueId): boolean => id < 0;
export const portOfQueue = (id: QueueId): number => Math.abs(id);

/** An ifindex has at most ten digits, so the name fits the kernel's 15 characters. */
export const macvlanNameFor = (id: QueueId): string =>
  isIngressQueue(id) ? `ntptc-d${portOfQueue(id).toString(16)}` : `ntptc${id}`;
/** After a longer prefix, it fits only in hexadecimal. */
export const relayNameFor = (id: QueueId): string =>
  `ntptc-${isIngressQueue(id) ? 'e' : 'r'}${portOfQueue(id).toString(16)}`;

/** The queue that a macvlan or relay belongs to, or 0 if it has been renamed. */
export function queueOf({ ifname }: Device): QueueId {
  const [, decimal, letter, hexadecimal] = /^ntptc(?:(\d+)|-([rde])([\da-f]+))$/.exec(ifname) ?? [];
  if (!hexadecimal) return Number(decimal ?? 0);
  const port = parseInt(hexadecimal, 16);
  return letter === 'r' ? port : ingressQueueOf(port);
}

/** Whether this is the macvlan of any instance's queue. */
export function isQueueMacvlan(device: Device): boolean {
  return kindOf(device) === 'macvlan' && /^ntptc-[re]/.test(device.link ?? '');
}

/**
 * A line's rate and framing in the terms of htb. That counts from the Ethernet header, cannot take
 * octets off, and does not know PTM, whose cost is the same as that of a lower rate.
 */
export function htbRateFor(bitsPerSecond: bigint, { overhead, mpu, encoding }: Framing): HtbRate {
  return {
    rateBytesPerSecond: (encoding === 'ptm' ? (bitsPerSecond * 64n) / 65n : bitsPerSecond) / 8n,
    overhead: Math.max(overhead - ETHERNET_HEADER_OCTETS, 0),
    mpu,
    isAtm: encoding === 'atm',
  };
}

export const ifbOf = (queue: Queue | 'damaged' | undefined): number | undefined =>
  typeof queue === 'object' && 'ifbIfindex' in queue ? queue.ifbIfindex : undefined;

/** Whether the devices of one queue can become those of another while traffic flows. */
export function canServeAs(found: Queue | 'damaged' | undefined, wanted: Queue): boolean {
  return typeof found === 'object' && ifbOf(found) === ifbOf(wanted);
}
