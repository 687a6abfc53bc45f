import type { Histogram, KernelStats } from '../clock.js';
import type { Btf } from './btf.js';

const COUNTER_SIZE = 8;

/**
 * What each 64-bit word of `struct port_stats` counts. It is pinned as JSON beside the map, so that
 * a later version of ntptc can still read these counters.
 */
export interface CounterLayout {
  readonly words: number;
  readonly packets: readonly { protocol: string; result: string; at: number }[];
  /** Absent in the layout of version 0.1. */
  readonly events?: Readonly<Record<string, number>>;
  readonly histograms: Readonly<Record<string, HistogramLayout>>;
}

export interface HistogramLayout {
  readonly sumAt: number;
  readonly bucketsAt: number;
  readonly upperBoundsNs: readonly number[];
}

function labels(btf: Btf, name: string): string[] {
  return [...btf.enum(name, `${name}_`).keys()].filter((label) => label !== 'count');
}

function upperBoundsNs(btf: Btf): number[] {
  const shape = btf.enum('histogram_shape', 'HISTOGRAM_');
  const steps = 2 ** (shape.get('step_shift') ?? 0);
  return Array.from({ length: (shape.get('buckets') ?? 0) - 1 }, (_, bucket) => {
    const doubling = 2 ** ((shape.get('min_shift') ?? 0) + Math.floor(bucket / steps));
    return doubling * (1 + (bucket % steps) / steps);
  });
}

/** Every member of the struct but `packets` and `events` is a histogram. */
export function counterLayoutOf(btf: Btf): CounterLayout {
  const [stats, histogram] = [btf.struct('port_stats'), btf.struct('histogram')];
  const first = stats.member('packets').offset / COUNTER_SIZE;
  const results = labels(btf, 'result');
  const histogramAt = (offset: number): HistogramLayout => ({
    sumAt: (offset + histogram.member('sum_ns').offset) / COUNTER_SIZE,
    bucketsAt: (offset + histogram.member('buckets').offset) / COUNTER_SIZE,
    upperBoundsNs: upperBoundsNs(btf),
  });
  return {
    words: stats.size / COUNTER_SIZE,
    packets: labels(btf, 'protocol')
      .flatMap((protocol) => results.map((result) => ({ protocol, result })))
      .map((series, index) => ({ ...series, at: first + index })),
    events: Object.fromEntries(
      labels(btf, 'event').map((name, index) => [
        name,
        stats.member('events').offset / COUNTER_SIZE + index,
      ]),
    ),
    histograms: Object.fromEntries(
      [...stats.members]
        .filter(([name]) => name !== 'packets' && name !== 'events')
        .map(([name, { offset }]) => [name, histogramAt(offset)]),
    ),
  };
}

/** Maps each counter's index in the layout `from` to its index in `to`, if it is still there. */
export function wordMapping(from: CounterLayout, to: CounterLayout): Map<number, number> {
  const mapping = new Map<number, number>();
  for (const { protocol, result, at } of from.packets) {
    const now = to.packets.find((it) => it.protocol === protocol && it.result === result);
    if (now) mapping.set(at, now.at);
  }
  for (const [name, at] of Object.entries(from.events ?? {})) {
    const now = to.events?.[name];
    if (now !== undefined) mapping.set(at, now);
  }
  for (const [name, old] of Object.entries(from.histograms)) {
    const now = to.histograms[name];
    if (!now) continue;
    mapping.set(old.sumAt, now.sumAt);
    [...old.upperBoundsNs, Infinity].forEach((oldBound, bucket) => {
      const below = now.upperBoundsNs.filter((bound) => bound < oldBound).length;
      mapping.set(old.bucketsAt + bucket, now.bucketsAt + below);
    });
  }
  return mapping;
}

/** Turns a port's raw counters into named ones. A histogram that the layout lacks is empty. */
export function statsOf(layout: CounterLayout, totals: BigUint64Array): KernelStats {
  const histogram = (name: string): Histogram => {
    const found = layout.histograms[name];
    if (!found) return { upperBoundsNs: [], counts: [0n], sumNs: 0n };
    const { upperBoundsNs, bucketsAt, sumAt } = found;
    return {
      upperBoundsNs,
      counts: [...totals.subarray(bucketsAt, bucketsAt + upperBoundsNs.length + 1)],
      sumNs: totals[sumAt] ?? 0n,
    };
  };
  const events = Object.entries(layout.events ?? {}).map(
    ([name, at]) => [name, totals[at] ?? 0n] as const,
  );
  return {
    packets: layout.packets.map(({ protocol, result, at }) => ({
      protocol,
      result,
      count: totals[at] ?? 0n,
    })),
    events: Object.fromEntries(events),
    residence: histogram('residence'),
    uncounted: histogram('uncounted'),
    imbalance: histogram('imbalance'),
  };
}
