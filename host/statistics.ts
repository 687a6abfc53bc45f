/** The nearest-rank quantile, which is always one of the values. NaN if there are none. */
export function quantile(values: readonly number[], fraction: number): number {
  const rank = Math.max(1, Math.ceil(fraction * values.length));
  return Float64Array.from(values).sort()[rank - 1] ?? NaN;
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

export interface Summary {
  readonly p50: number;
  readonly p99: number;
  readonly max: number;
}

/** Summarises how far values lie from zero, on either side. */
export function summarizeMagnitudes(values: readonly number[]): Summary {
  const sizes = values.map(Math.abs);
  return { p50: median(sizes), p99: quantile(sizes, 0.99), max: quantile(sizes, 1) };
}
