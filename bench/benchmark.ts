import { median } from '../host/statistics.js';
import type { Terminal } from '../lab/report/terminal.js';

export interface Benchmark {
  /** Selects it on the command line. */
  readonly name: string;
  readonly title: string;
  /** Runs only when it is named. */
  readonly optional?: boolean;
  /** Prints its figures, and returns how they compare with what the project promises. */
  run(terminal: Terminal): Promise<Target[]>;
}

export interface Target {
  readonly claim: string;
  readonly met: boolean;
}

export interface Contender<Result> {
  readonly label: string;
  measure(): Promise<Result>;
}

/**
 * Measures every contender once a round, starting with another each time, so that a slow spell of
 * the machine falls on all alike. Gives each one's results.
 */
export async function interleave<Result>(
  contenders: readonly Contender<Result>[],
  rounds: number,
  terminal: Terminal,
): Promise<Map<string, Result[]>> {
  const results = new Map<string, Result[]>(contenders.map(({ label }) => [label, []]));
  let done = 0;
  for (let round = 0; round < rounds; round++) {
    const first = round % contenders.length;
    for (const contender of [...contenders.slice(first), ...contenders.slice(0, first)]) {
      terminal.progress(done++ / (rounds * contenders.length), contender.label);
      const result = await contender.measure();
      results.get(contender.label)?.push(result);
    }
  }
  return results;
}

/** The median, then the range. */
export function withSpread(values: readonly number[], format: (value: number) => string): string {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(format);
  return `${format(median(values))} (${low} to ${high})`;
}

/** The median of the ratios within each round. */
export function pairedRatio(values: readonly number[], yardstick: readonly number[]): number {
  return median(ratios(values, yardstick));
}

export function ratios(values: readonly number[], yardstick: readonly number[]): number[] {
  return values.map((value, round) => value / (yardstick[round] ?? NaN));
}

export const tenths = (value: number): string => value.toFixed(1);
export const hundredths = (value: number): string => value.toFixed(2);

export function atLeast(least: number, ratio: number, what: string): Target {
  return { claim: `${what}: at least ${least}× (${hundredths(ratio)})`, met: ratio >= least };
}

export function total<T>(items: readonly T[], amount: (item: T) => number): number {
  return items.reduce((sum, item) => sum + amount(item), 0);
}

/** The difference within each round. */
export function pairedExcess(values: readonly number[], yardstick: readonly number[]): number[] {
  return values.map((value, round) => value - (yardstick[round] ?? NaN));
}
