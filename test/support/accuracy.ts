import { expect } from 'vitest';
import { median } from '../../host/statistics.js';
import { SLOWDOWN } from '../../lab/wait.js';

/**
 * The bound on a median error. An emulator takes about that long for one hook, so there the bound
 * shows only that a wait of tens of milliseconds was counted.
 */
export const ACCURACY_NS = SLOWDOWN > 1 ? 10e6 : 100e3;
/** Enough for a median to ignore the samples that a busy machine spoils. */
export const SAMPLES = 15;

/** Half of the errors, or more, lie within the bound on either side of zero. */
export function expectAccurate(errorsNs: readonly number[], what = 'median error'): void {
  const message = `${what}, of ${errorsNs.map(Math.round).join(' ')} ns`;
  expect(median(errorsNs.map(Math.abs)), message).toBeLessThan(ACCURACY_NS);
}

/** For hosts that share a clock, where every measured offset is an error. */
export function expectNoOffset(samples: readonly { offsetNs: number }[], what?: string): void {
  expectAccurate(
    samples.map(({ offsetNs }) => offsetNs),
    what,
  );
}

/** Takes a fixed number of samples, one after another, and keeps them all. */
export async function sampleMany<T>(measure: () => Promise<T>): Promise<T[]> {
  const samples: T[] = [];
  while (samples.length < SAMPLES) samples.push(await measure());
  return samples;
}
