import type { Btf } from './btf.js';

const COUNTER_SIZE = 8;

/** What each 64-bit word of `struct port_stats` counts. It is also pinned, for later versions. */
export interface CounterLayout {
  readonly words: number;
  readonly packets: readonly { protocol: string; result: string; at: number }[];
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

/** Every member of the struct but `packets` is a histogram. */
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
    histograms: Object.fromEntries(
      [...stats.members]
        .filter(([name]) => name !== 'packets')
        .map(([name, { offset }]) => [name, histogramAt(offset)]),
    ),
  };
}

/** For each word of `from` that still has a meaning, the word of `to` that has it now. */
export function wordMapping(from: CounterLayout, to: CounterLayout): Map<number, number> {
  const mapping = new Map<number, number>();
  for (const { protocol, result, at } of from.packets) {
    const now = to.packets.find((it) => it.protocol === protocol && it.result === result);
    if (now) mapping.set(at, now.at);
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
