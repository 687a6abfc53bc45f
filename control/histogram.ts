import type { Histogram } from './clock.js';

export function countOf({ counts }: Histogram): bigint {
  return counts.reduce((sum, next) => sum + next, 0n);
}

/** Interpolates within a bucket. The last has no upper bound, so it gives its lower one. */
export function quantileNs(histogram: Histogram, q: number): number | null {
  const { upperBoundsNs, counts } = histogram;
  let rank = q * Number(countOf(histogram));
  for (const [index, count] of counts.entries()) {
    const size = Number(count);
    if (size > 0 && rank <= size) {
      const lower = upperBoundsNs[index - 1] ?? 0;
      const upper = upperBoundsNs[index] ?? lower;
      return Math.ceil(lower + ((upper - lower) * rank) / size);
    }
    rank -= size;
  }
  return null;
}

/** A histogram that the daemon fills itself, with the buckets of the data path's. */
export class HistogramBuilder {
  /** By the bucket's upper bound. */
  private readonly counts = new Map<number, bigint>();
  private sumNs = 0n;

  add(ns: number): this {
    // Four buckets a doubling.
    const stepNs = 2 ** Math.max(Math.ceil(Math.log2(ns)) - 3, 0);
    const boundNs = Math.ceil(ns / stepNs) * stepNs;
    this.counts.set(boundNs, (this.counts.get(boundNs) ?? 0n) + 1n);
    this.sumNs += BigInt(Math.round(ns));
    return this;
  }

  build(upperBoundsNs: readonly number[]): Histogram {
    const counts = new Array<bigint>(upperBoundsNs.length + 1).fill(0n);
    for (const [boundNs, count] of this.counts) {
      const bucket = upperBoundsNs.findLastIndex((it) => it < boundNs) + 1;
      counts[bucket] = (counts[bucket] ?? 0n) + count;
    }
    return { upperBoundsNs, counts, sumNs: this.sumNs };
  }
}
