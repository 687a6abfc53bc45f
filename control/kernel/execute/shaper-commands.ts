// The tc commands for the tree that parts/shaper-tree.ts draws, and the sizes in them. Those that
// start with "replace" also change a qdisc or class in place, and keep what it holds.
import { burstBytes, LEAF, MAX_BURST_US, PACER, SCHEDULER } from '../parts/shaper-tree.js';
import { ETHERNET_HEADER_OCTETS } from '../../framing.js';
import type { HtbRate } from '../sys/qdiscs.js';
import type { Command } from '../sys/iproute2.js';

export interface ShapedDevice extends Omit<HtbRate, 'rateBytesPerSecond'> {
  readonly name: string;
  readonly portIfindex: number;
  readonly mtu: number;
  /** In bytes a second. */
  readonly rate: bigint;
  readonly isIngress: boolean;
}

/** A flow that starts sends too fast until this overflows, and a download then queues at the provider. */
const BULK_FIFO_US = { egress: 100_000n, ingress: 25_000n };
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
/** It has no effect on a class that shares its priority with none. Without one the kernel warns. */
const QUANTUM = 'quantum 65536';
/** No modem follows the shaper of what arrives, so it may make up for any late timer. */
const INGRESS_BURST_US = 500n;
/** CoDel's defaults. */
const CODEL = { targetUs: 5000n, intervalUs: 100_000n };

const min = (a: bigint, b: bigint): bigint => (a < b ? a : b);
const max = (a: bigint, b: bigint): bigint => (a > b ? a : b);
const bytesIn = (us: bigint, { rate }: ShapedDevice): bigint => (rate * us) / 1_000_000n;
const frameBytes = ({ mtu }: ShapedDevice): bigint => BigInt(mtu + LINK_HEADER_BYTES);
const limitFor = (us: bigint, device: ShapedDevice): bigint =>
  min(max(bytesIn(us, device), MIN_LIMIT_BYTES), MAX_LIMIT_BYTES);

const bulkLimit = (device: ShapedDevice): bigint =>
  limitFor(BULK_FIFO_US[device.isIngress ? 'ingress' : 'egress'], device);

/** CoDel drops from a queue that is nearly empty if its target is less than one packet's time. */
function codelTargetUs(device: ShapedDevice): bigint {
  return max((frameBytes(device) * 1_500_000n) / device.rate, CODEL.targetUs);
}

/** The longest packet that waits behind the tbf. */
function unsegmentedBytes(device: ShapedDevice): bigint {
  const bytes = bytesIn(UNSEGMENTED_US, device);
  return bytes < 2n * frameBytes(device) ? frameBytes(device) : bytes;
}

const framingOf = ({ overhead, mpu, isAtm }: ShapedDevice): string =>
  `overhead ${overhead} mpu ${mpu} linklayer ${isAtm ? 'atm' : 'ethernet'}`;

function tc({ name, portIfindex }: ShapedDevice, verb: string, ...rest: Command['words']): Command {
  return { ifindex: portIfindex, words: [verb, 'dev', name, ...rest] };
}

export const pacerQdisc = (device: ShapedDevice): Command =>
  tc(device, 'qdisc replace', `root handle ${PACER.qdisc} htb default 1`);

export function pacerClass(device: ShapedDevice): Command {
  const burst = `${max(burstBytes(device.rate), device.isIngress ? bytesIn(INGRESS_BURST_US, device) : 0n)}b`;
  const shape = `htb rate ${device.rate}bps ${framingOf(device)} burst ${burst} cburst ${burst} ${QUANTUM}`;
  return tc(device, 'class replace', `parent ${PACER.qdisc} classid ${PACER.class}`, shape);
}

/** A class sends its quantum in each turn. With one below a packet's length, htb's count overflows. */
export function schedulerClass(device: ShapedDevice, name: 'timing' | 'bulk' | 'acks'): Command {
  const turn = `quantum ${unsegmentedBytes(device)} prio ${name === 'timing' ? 0 : 1}`;
  const shape = `htb rate ${UNLIMITED} burst 1gb cburst 1gb ${turn}`;
  return tc(device, 'class replace', `parent ${SCHEDULER.qdisc} classid ${SCHEDULER[name]}`, shape);
}

export const scheduler = (device: ShapedDevice): Command[] => [
  tc(device, 'qdisc add', `parent ${PACER.class} handle ${SCHEDULER.qdisc} htb default 20`),
  schedulerClass(device, 'timing'),
  schedulerClass(device, 'bulk'),
];

/** TCP with no flag but ACK and those of ECN, too short for much beside its headers. For IPv4 and IPv6. */
const ACKNOWLEDGEMENTS = [
  'match u32 0x45000000 0xff00ff80 at 0 match u16 0 0x3fff at 6 match u8 6 0xff at 9 match u8 0x10 0x3f at 33',
  'match u8 0x60 0xf0 at 0 match u32 0x00000600 0xffc0ff00 at 4 match u8 0x10 0x3f at 53',
];

/**
 * Acknowledgements that wait in one FIFO with the upload leave it in clumps. The far end answers each
 * clump with a burst, which queues at the provider. They get only equal turns, so that they cannot
 * starve the upload of a line that is much faster downwards.
 */
export const acknowledgements = (device: ShapedDevice): Command[] => [
  schedulerClass(device, 'acks'),
  ...ACKNOWLEDGEMENTS.map((match) =>
    tc(
      device,
      'filter add',
      `parent ${SCHEDULER.qdisc} protocol all pref 1 u32`,
      match,
      'classid',
      SCHEDULER.acks,
    ),
  ),
  acksFifo(device),
];

export function acksFifo(device: ShapedDevice): Command {
  const place = `parent ${SCHEDULER.acks} handle ${LEAF.acks}`;
  return tc(device, 'qdisc replace', place, 'bfifo limit', limitFor(TIMING_FIFO_US, device));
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
  const burst = unsegmentedBytes(device);
  const shape = `tbf rate ${UNLIMITED} burst ${burst} limit ${bulkLimit(device)}`;
  return tc(device, 'qdisc replace', BULK_PLACE, shape);
}

export function bulkFqCodel(device: ShapedDevice): Command {
  const targetUs = codelTargetUs(device);
  const intervalUs = max(CODEL.intervalUs + targetUs - CODEL.targetUs, 2n * targetUs);
  const shape = `fq_codel target ${targetUs}us interval ${intervalUs}us`;
  return tc(device, 'qdisc replace', `parent ${LEAF.belowTbf} handle 7e:`, shape);
}

// The unpaced shaper, for a kernel without htb.

export function rootCake(device: ShapedDevice): Command {
  const { rate, overhead, mpu, isAtm } = device;
  const framing = `overhead ${overhead + ETHERNET_HEADER_OCTETS} mpu ${mpu} ${isAtm ? 'atm' : 'noatm'}`;
  return tc(device, 'qdisc replace', `root handle 1: cake bandwidth ${rate}bps`, framing);
}

export function rootTbf(device: ShapedDevice): Command {
  // tbf drops a packet that costs more than the burst. ATM adds a tenth, and up to one cell.
  const largest = ((frameBytes(device) + BigInt(device.overhead)) * 53n) / 48n + 53n;
  const burst = largest + bytesIn(MAX_BURST_US, device);
  const shape = `tbf rate ${device.rate}bps burst ${burst} limit ${bulkLimit(device)}`;
  return tc(device, 'qdisc replace', 'root handle 1:', shape, framingOf(device));
}

export const fqCodelBelowRoot = (device: ShapedDevice): Command =>
  tc(device, 'qdisc replace', 'parent 1:1 handle 2: fq_codel');
