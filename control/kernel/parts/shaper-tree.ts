// The qdiscs on the macvlan of a `queue.rate` or `queue.ingressRate`:
//
//   7a:  htb           paces: a packet leaves once the one before it has had its time on the wire
//    7a:1              the port's rate
//     7b:  htb         has no limit, and only chooses which packet is next
//      7b:10  bfifo    timing packets, which the data path sends here by skb->priority; first
//      7b:20  cake     all else. Without cake, a tbf that segments, over fq_codel or its own FIFO
//      7b:30  bfifo    only beside that FIFO: TCP's acknowledgements, which take turns with 7b:20
//
// One htb with two leaves that borrow from a parent would not do. However low a leaf's own rate,
// htb forgives its debt after 60 s, and the leaf then sends a packet without asking the parent.
// Every request of a client that polls each 64 s would skip the pacing and wait in the modem.
import type { HtbRate, Qdiscs } from '../sys/qdiscs.js';

export const PACER = { qdisc: '7a:', class: '7a:1' };
export const SCHEDULER = { qdisc: '7b:', timing: '7b:10', bulk: '7b:20', acks: '7b:30' };
export const LEAF = { timing: '7c:', bulk: '7d:', belowTbf: '7d:1', acks: '7f:' };

const MIN_BURST_BYTES = 75n;
export const MAX_BURST_US = 250n;
/** In bytes a second: 1 Gbit/s. */
const RATE_OF_MAX_BURST = 125_000_000n;

/**
 * A burst makes up for a late timer, but may wait in the modem, where the wait is not counted. A
 * twentieth of a packet does not, since the rate is set about that much below the line's. A timer is
 * late by the same time at any rate, so from 50 Mbit/s the burst lasts longer: 25 µs at 100 Mbit/s.
 */
export function burstBytes(bytesPerSecond: bigint): bigint {
  const us =
    bytesPerSecond < RATE_OF_MAX_BURST
      ? (MAX_BURST_US * bytesPerSecond) / RATE_OF_MAX_BURST
      : MAX_BURST_US;
  const bytes = (bytesPerSecond * us) / 1_000_000n;
  return bytes > MIN_BURST_BYTES ? bytes : MIN_BURST_BYTES;
}

export interface ShaperTree {
  /** False for a lone cake or tbf, as made on a kernel without htb. */
  readonly paced: boolean;
  readonly rate: HtbRate;
  /** The qdisc in which traffic other than timing packets waits. */
  readonly bulk: string;
}

/** Undefined unless the device has the whole of a shaper. */
export function shaperTreeOf(
  qdiscs: Qdiscs,
  ifindex: number,
  htbRates: ReadonlyMap<string, HtbRate> | undefined,
): ShaperTree | undefined {
  const root = qdiscs.root.get(ifindex);
  if (root?.rate) return { paced: false, rate: root.rate, bulk: root.kind };
  const children = qdiscs.children.get(ifindex);
  const [timing, bulk] = [children?.get(SCHEDULER.timing), children?.get(SCHEDULER.bulk)];
  const isWhole =
    root?.handle === PACER.qdisc &&
    timing?.handle === LEAF.timing &&
    bulk?.handle === LEAF.bulk &&
    ['cake', 'tbf'].includes(bulk.kind);
  const rate = isWhole ? htbRates?.get(PACER.class) : undefined;
  const kind = bulk?.kind === 'cake' ? 'cake' : (children?.get(LEAF.belowTbf)?.kind ?? 'bfifo');
  const lacksAcks = kind === 'bfifo' && children?.get(SCHEDULER.acks)?.handle !== LEAF.acks;
  return rate && !lacksAcks ? { paced: true, rate, bulk: kind } : undefined;
}
