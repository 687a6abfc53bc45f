// The tc commands for the tree that state/shaper-tree.ts draws, and the sizes in them. Those that
// start with "replace" also change a qdisc or class in place, and keep what it holds.
import { burstBytes, LEAF, MAX_BURST_US, PACER, SCHEDULER } from '../state/shaper-tree.js';
import type { Command } from '../sys/iproute2.js';

export interface ShapedIfb {
  readonly name: string;
  readonly portIfindex: number;
  readonly mtu: number;
  /** In bytes a second. */
  readonly rate: bigint;
}

const BULK_FIFO_US = 100_000n;
const TIMING_FIFO_US = 20_000n;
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
const bytesIn = (us: bigint, { rate }: ShapedIfb): bigint => (rate * us) / 1_000_000n;
const frameBytes = ({ mtu }: ShapedIfb): bigint => BigInt(mtu + LINK_HEADER_BYTES);
const limitFor = (us: bigint, ifb: ShapedIfb): bigint =>
  min(max(bytesIn(us, ifb), MIN_LIMIT_BYTES), MAX_LIMIT_BYTES);

/** CoDel drops from a queue that is nearly empty if its target is less than one packet's time. */
function codelTargetUs(ifb: ShapedIfb): bigint {
  return max((frameBytes(ifb) * 1_500_000n) / ifb.rate, CODEL.targetUs);
}

function tc({ name, portIfindex }: ShapedIfb, verb: string, ...rest: Command['words']): Command {
  return { ifindex: portIfindex, words: [verb, 'dev', name, ...rest] };
}

export const deleteRoot = (ifb: ShapedIfb): Command => tc(ifb, 'qdisc del', 'root');

export const pacerQdisc = (ifb: ShapedIfb): Command =>
  tc(ifb, 'qdisc replace', `root handle ${PACER.qdisc} htb default 1`);

export function pacerClass(ifb: ShapedIfb): Command {
  const burst = `${burstBytes(ifb.rate)}b`;
  const shape = `htb rate ${ifb.rate}bps burst ${burst} cburst ${burst} ${QUANTUM}`;
  return tc(ifb, 'class replace', `parent ${PACER.qdisc} classid ${PACER.class}`, shape);
}

export function scheduler(ifb: ShapedIfb): Command[] {
  const shape = `htb rate ${UNLIMITED} burst 1gb cburst 1gb ${QUANTUM}`;
  return [
    tc(ifb, 'qdisc add', `parent ${PACER.class} handle ${SCHEDULER.qdisc} htb default 20`),
    ...[SCHEDULER.timing, SCHEDULER.bulk].map((id, priority) =>
      tc(ifb, 'class add', `parent ${SCHEDULER.qdisc} classid ${id}`, shape, 'prio', priority),
    ),
  ];
}

export function timingFifo(ifb: ShapedIfb): Command {
  const place = `parent ${SCHEDULER.timing} handle ${LEAF.timing}`;
  return tc(ifb, 'qdisc replace', place, 'bfifo limit', limitFor(TIMING_FIFO_US, ifb));
}

const BULK_PLACE = `parent ${SCHEDULER.bulk} handle ${LEAF.bulk}`;

/** cake takes its target from `rtt`, in the ratio of CoDel's defaults. */
export function bulkCake(ifb: ShapedIfb): Command {
  const rttUs = (codelTargetUs(ifb) * CODEL.intervalUs) / CODEL.targetUs;
  return tc(ifb, 'qdisc replace', BULK_PLACE, `cake unlimited split-gso rtt ${rttUs}us`);
}

/**
 * Delays nothing. tbf segments a GSO packet that is larger than its burst, which a timing packet
 * would otherwise have to wait for as a whole. It drops any other packet that is larger.
 */
export function bulkTbf(ifb: ShapedIfb): Command {
  const burst = max(frameBytes(ifb), burstBytes(ifb.rate));
  const shape = `tbf rate ${UNLIMITED} burst ${burst} limit ${limitFor(BULK_FIFO_US, ifb)}`;
  return tc(ifb, 'qdisc replace', BULK_PLACE, shape);
}

export function bulkFqCodel(ifb: ShapedIfb): Command {
  const targetUs = codelTargetUs(ifb);
  const intervalUs = max(CODEL.intervalUs + targetUs - CODEL.targetUs, 2n * targetUs);
  const shape = `fq_codel target ${targetUs}us interval ${intervalUs}us`;
  return tc(ifb, 'qdisc replace', `parent ${LEAF.belowTbf} handle 7e:`, shape);
}

// The unpaced shaper, for a kernel without htb.

export const rootCake = (ifb: ShapedIfb): Command =>
  tc(ifb, 'qdisc replace', `root handle 1: cake bandwidth ${ifb.rate}bps`);

export function rootTbf(ifb: ShapedIfb): Command {
  const burst = frameBytes(ifb) + bytesIn(MAX_BURST_US, ifb);
  const shape = `tbf rate ${ifb.rate}bps burst ${burst} limit ${limitFor(BULK_FIFO_US, ifb)}`;
  return tc(ifb, 'qdisc replace', 'root handle 1:', shape);
}

export const fqCodelBelowRoot = (ifb: ShapedIfb): Command =>
  tc(ifb, 'qdisc replace', 'parent 1:1 handle 2: fq_codel');
