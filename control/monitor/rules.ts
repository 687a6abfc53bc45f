// The warnings that rest on what was measured. The daemon applies them to recent packets, and
// `ntptc doctor` to all that the pinned counters have seen.
import type { KernelStats } from '../clock.js';
import { quantileNs } from '../histogram.js';
import type { PortSettings } from '../settings.js';
import { warning, type Warning } from '../warnings/index.js';

/** Fewer packets than this prove nothing. */
const MIN_PACKETS = 4;

export interface Subject {
  readonly name: string;
  readonly settings: PortSettings;
  readonly stats: KernelStats;
  /** Of the packets that `stats` has as tracked. */
  readonly unseen: bigint;
  /** The responses that arrived by the port, by whether they left by one. Only the daemon knows. */
  readonly responses?: { readonly left: bigint; readonly diverted: bigint };
}

/** All tracked packets that the driver has not had, those still on their way included. */
export function unseenSoFar({ events: { tracked = 0n, seen = 0n } }: KernelStats): bigint {
  return tracked > seen ? tracked - seen : 0n;
}

export interface Rule {
  /** The counters that the rule judges. */
  read(subject: Subject): readonly bigint[];
  /** A warning, given what those counters have gained. */
  judge(counts: readonly number[], subject: Subject): Warning | undefined;
}

const isCommon = (some: number, others: number, share: number): boolean =>
  some >= MIN_PACKETS && some >= share * (some + others);

const sum = (counts: readonly number[]): number => counts.reduce((total, it) => total + it, 0);

function packets({ packets }: KernelStats, wanted: (result: string) => boolean): bigint {
  return packets.reduce(
    (total, { result, count }) => (count && wanted(result) ? total + count : total),
    0n,
  );
}

/** A qdisc drops a few packets too, and those are never seen either. */
const unseen: Rule = {
  read: ({ stats, unseen }) => [unseen, stats.events.seen ?? 0n],
  judge([lost = 0, seen = 0], { name, settings }) {
    // Behind a queue that is just slower than the link, nothing waits further on.
    if (settings.queue || !isCommon(lost, seen, 0.25)) return undefined;
    return warning('packets_unseen', name);
  },
};

const diverted: Rule = {
  read: ({ responses }) => [responses?.diverted ?? 0n, responses?.left ?? 0n],
  judge([lost = 0, left = 0], { name }) {
    return isCommon(lost, left, 0.25) ? warning('responses_diverted', name) : undefined;
  },
};

const noEgressHook: Rule = {
  read: ({ stats }) => [
    packets(stats, (result) => result === 'no_egress_hook'),
    packets(stats, (result) => result !== 'no_egress_hook'),
  ],
  judge([missed = 0], { name }) {
    return missed > 0 ? warning('no_egress_hook', name) : undefined;
  },
};

const unqueued: Rule = {
  read: ({ stats }) => [stats.events.unqueued ?? 0n, packets(stats, () => true)],
  judge([round = 0, all = 0], { name }) {
    return isCommon(round, all - round, 0.25) ? warning('packets_unqueued', name) : undefined;
  },
};

/** For the 90th percentile, as in the alert: with sparse traffic the 99th is a single packet. */
const LARGE_UNCOUNTED_NS = 100_000;

const uncounted: Rule = {
  read: ({ stats }) => stats.uncounted.counts,
  judge(counts, { name, settings, stats }) {
    const { upperBoundsNs } = stats.uncounted;
    const isLarge = (bucket: number): boolean =>
      (upperBoundsNs[bucket - 1] ?? 0) > LARGE_UNCOUNTED_NS;
    const large = sum(counts.filter((_, bucket) => isLarge(bucket)));
    if (!isCommon(large, sum(counts) - large, 0.1)) return undefined;
    const p90Ns = quantileNs({ upperBoundsNs, counts: counts.map(BigInt), sumNs: 0n }, 0.9) ?? 0;
    // A power of ten, so that the warning stays the same from one reading to the next.
    const figure = p90Ns >= 1e6 ? `${10 ** Math.floor(Math.log10(p90Ns / 1e6))} ms` : '100 µs';
    return warning('wait_uncounted', name, figure, !!settings.queue);
  },
};

const role: Rule = {
  read: ({ stats }) => {
    const lacking = ['request', 'response', 'arrival'].map(
      (it) => stats.events[`without_role_${it}`] ?? 0n,
    );
    return [...lacking, packets(stats, () => true)];
  },
  judge([requests = 0, responses = 0, arrivals = 0, all = 0], { name, settings }) {
    if (!isCommon(requests + responses + arrivals, all - requests - responses - arrivals, 0.5))
      return undefined;
    if (arrivals > requests + responses) return warning('arrival_without_role', name);
    const hosts = requests >= responses ? 'servers' : 'clients';
    const needed = Math.min(requests, responses) >= MIN_PACKETS ? 'both' : hosts;
    return warning('role_missing', name, settings.role, hosts, needed);
  },
};

const twoStep: Rule = {
  read: ({ stats }) =>
    ['overtaken', 'incomplete', 'two_step'].map((it) => packets(stats, (result) => result === it)),
  judge([overtaken = 0, incomplete = 0, events = 0], { name }) {
    const missed = overtaken + incomplete;
    if (!isCommon(missed, Math.max(events - missed, 0), 0.1)) return undefined;
    return warning('two_step_inexact', name, overtaken > incomplete);
  },
};

export const RULES = {
  role,
  uncounted,
  unseen,
  diverted,
  unqueued,
  noEgressHook,
  twoStep,
} as const;
