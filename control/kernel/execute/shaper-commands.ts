// The tc commands for the tree that parts/shaper-tree.ts draws, and the sizes in them. Those that
// start with "replace" also change a qdisc or class in place, and keep what it holds.
import { burstBytes, LEAF, MAX_BURST_US, PACER, SCHEDULER } from '../parts/shaper-tree.js';
import type { Command } from '../sys/iproute2.js';

export interface ShapedDevice {
  readonly name: string;
  readonly portIfindex: number;
  readonly mtu: number;
  /** In bytes a second. */
  readonly rate: bigint;
}

const BULK_FIFO_US = 100_000n;
/** Twice the burst in which timing packets may go first. */
const TIMING_FIFO_US = 40_000n;
/** A GSO packet that takes no longer on the wire stays whole, which spares a fast link's CPU. */
const UNSEGMENTED_US = 1000n;
const MAX_GSO_BYTES = 65_536n;
/** Ethernet and two VLAN tags, rounded up. */
const LINK_HEADER_BYTES = 32;
/** The smallest queue limit that holds a whole GSO packet. */
const MIN_LIMIT_BYTES = 72_000n;
const MAX_LIMIT_BYTES = 0xffffffffn;
/** So fast that the largest packet takes less than a nanosecond, which the kernel rounds to 0. */
const UNLIMITED = '1000tbit';
/** No class shares a priority, so the quantum has no effect. Without one the kernel warns. */
const QUANTUM = 'quantum 65536';
/** CoDel's defaults. */
const CODEL = { targetUs: 5000n, intervalUs: 100_000n };

const min = (a: bigint, b: bigint): bigint => (a < b ? a : b);
const max = (a: bigint, b: bigint): bigint => (a > b ? a : b);
const bytesIn = (us: bigint, { rate }: ShapedDevice): bigint => (rate * us) / 1_000_000n;
const frameBytes = ({ mtu }: ShapedDevice): bigint => BigInt(mtu + LINK_HEADER_BYTES);
const limitFor = (us: bigint, device: ShapedDevice): bigint =>
  min(max(bytesIn(us, device), MIN_LIMIT_BYTES), MAX_LIMIT_BYTES);

/** CoDel drops from a queue that is nearly empty if its target is less than one packet's time. */
function codelTargetUs(device: ShapedDevice): bigint {
  return max((frameBytes(device) * 1_500_000n) / device.rate, CODEL.targetUs);
}

function tc({ name, portIfindex }: ShapedDevice, verb: string, ...rest: Command['words']): Command {
  return { ifindex: portIfindex, words: [verb, 'dev', name, ...rest] };
}

export const pacerQdisc = (device: ShapedDevice): Command =>
  tc(device, 'qdisc replace', `root handle ${PACER.qdisc} htb default 1`);

export function pacerClass(device: ShapedDevice): Command {
  const burst = `${burstBytes(device.rate)}b`;
  const shape = `htb rate ${device.rate}bps burst ${burst} cburst ${burst} ${QUANTUM}`;
  return tc(device, 'class replace', `parent ${PACER.qdisc} classid ${PACER.class}`, shape);
}

export function scheduler(device: ShapedDevice): Command[] {
  const shape = `htb rate ${UNLIMITED} burst 1gb cburst 1gb ${QUANTUM}`;
  return [
    tc(device, 'qdisc add', `parent ${PACER.class} handle ${SCHEDULER.qdisc} htb default 20`),
    ...[SCHEDULER.timing, SCHEDULER.bulk].map((id, priority) =>
      tc(device, 'class add', `parent ${SCHEDULER.qdisc} classid ${id}`, shape, 'prio', priority),
    ),
  ];
}

export function timingFifo(device: ShapedDevice): Command {
  const place = `parent ${SCHEDULER.timing} handle ${LEAF.timing}`;
  return tc(device, 'qdisc replace', place, 'bfifo limit', limitFor(TIMING_FIFO_US, device));
}

const BULK_PLACE = `parent ${SCHEDULER.bulk} handle ${LEAF.bulk}`;

/** cake takes its target from `rtt`, in the ratio of CoDel's defaults. */
export function bulkCake(device: ShapedDevice): Command {
  const rttUs = (codelTargetUs(device) * CODEL.intervalUs) / CODEL.targetUs;
  const gso = bytesIn(UNSEGMENTED_US, device) < MAX_GSO_BYTES ? 'split-gso' : 'no-split-gso';
  return tc(device, 'qdisc replace', BULK_PLACE, `cake unlimited ${gso} rtt ${rttUs}us`);
}

/**
 * Delays nothing. tbf segments a GSO packet that is larger than its burst, which a timing packet
 * would otherwise have to wait for as a whole. It drops any other packet that is larger.
 */
export function bulkTbf(device: ShapedDevice): Command {
  const burst = max(frameBytes(device), bytesIn(UNSEGMENTED_US, device));
  const shape = `tbf rate ${UNLIMITED} burst ${burst} limit ${limitFor(BULK_FIFO_US, device)}`;
  return tc(device, 'qdisc replace', BULK_PLACE, shape);
}

export function bulkFqCodel(device: ShapedDevice): Command {
  const targetUs = codelTargetUs(device);
  const intervalUs = max(CODEL.intervalUs + targetUs - CODEL.targetUs, 2n * targetUs);
  const shape = `fq_codel target ${targetUs}us interval ${intervalUs}us`;
  return tc(device, 'qdisc replace', `parent ${LEAF.belowTbf} handle 7e:`, shape);
}

// The unpaced shaper, for a kernel without htb.

export const rootCake = (device: ShapedDevice): Command =>
  tc(device, 'qdisc replace', `root handle 1: cake bandwidth ${device.rate}bps`);

export function rootTbf(device: ShapedDevice): Command {
  const burst = frameBytes(device) + bytesIn(MAX_BURST_US, device);
  const shape = `tbf rate ${device.rate}bps burst ${burst} limit ${limitFor(BULK_FIFO_US, device)}`;
  return tc(device, 'qdisc replace', 'root handle 1:', shape);
}

export const fqCodelBelowRoot = (device: ShapedDevice): Command =>
  tc(device, 'qdisc replace', 'parent 1:1 handle 2: fq_codel');
