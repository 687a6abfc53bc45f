// The warnings that rest on what was measured. The daemon applies them to recent packets, and
// `ntptc doctor` to all that the pinned counters have seen.
import type { KernelStats } from '../clock.js';
import type { PortSettings } from '../settings.js';

/** Fewer packets than this prove nothing. */
const MIN_PACKETS = 4;

export interface Subject {
  readonly name: string;
  readonly settings: PortSettings;
  readonly stats: KernelStats;
  /** Of the packets that `stats` has as tracked. */
  readonly unseen: bigint;
}

export interface Rule {
  /** The counters that the rule judges. */
  read(subject: Subject): readonly bigint[];
  /** A warning, given what those counters have gained. */
  judge(counts: readonly number[], subject: Subject): string | undefined;
}

const isCommon = (some: number, others: number, share: number): boolean =>
  some >= MIN_PACKETS && some >= share * (some + others);

function packets({ packets }: KernelStats, wanted: (result: string) => boolean): bigint {
  return packets.reduce(
    (sum, { result, count }) => (count && wanted(result) ? sum + count : sum),
    0n,
  );
}

/** A qdisc drops a few packets too, and those are never seen either. */
const unseen: Rule = {
  read: ({ stats, unseen }) => [unseen, stats.events.seen ?? 0n],
  judge([lost = 0, seen = 0], { name, settings }) {
    // Behind a queue that is just slower than the link, nothing waits further on.
    if (settings.queue || !isCommon(lost, seen, 0.25)) return undefined;
    return (
      `Many timing packets are not seen again between ${name} and the driver, so a wait there is ` +
      `not counted; if a filter redirects them to an IFB, remove it and name that IFB in queue.device, ` +
      `and otherwise give ${name} a queue with a rate just under that of the link.`
    );
  },
};

const noEgressHook: Rule = {
  read: ({ stats }) => [
    packets(stats, (result) => result === 'no_egress_hook'),
    packets(stats, (result) => result !== 'no_egress_hook'),
  ],
  judge([missed = 0], { name }) {
    if (missed === 0) return undefined;
    return (
      `Packets with a Correction Field leave ${name} uncorrected, since it has no egress hook; ` +
      `unless a download shaper needs its "ingress" qdisc, replace that with a "clsact".`
    );
  },
};

export const RULES = { unseen, noEgressHook } as const;
