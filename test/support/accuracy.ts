// A test file that imports this one runs with a CPU to itself: see vitest.config.ts.
import { AsyncLocalStorage } from 'node:async_hooks';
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

/** How many of the samples may miss their set-up, as by finding the queue already drained. */
const MAX_MISSES = 2;
const missesOfSample = new AsyncLocalStorage<unknown[]>();

/**
 * Checks that a measurement was set up as meant, which a stall of this process can prevent. Within
 * `sampleMany` it must hold for nearly all samples; elsewhere it must hold at once.
 */
export function expectSetUp(check: () => void): void {
  try {
    check();
  } catch (error) {
    const misses = missesOfSample.getStore();
    if (!misses) throw error;
    misses.push(error);
  }
}

/** Takes a fixed number of samples, one after another, and keeps them all. */
export async function sampleMany<T>(measure: () => Promise<T>): Promise<T[]> {
  const samples: T[] = [];
  let missed = 0;
  while (samples.length < SAMPLES) {
    const misses: unknown[] = [];
    samples.push(await missesOfSample.run(misses, measure));
    if (misses.length > 0 && ++missed > MAX_MISSES) throw misses[0];
  }
  return samples;
}
