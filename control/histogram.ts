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
