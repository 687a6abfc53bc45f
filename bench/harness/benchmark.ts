import { median } from '../../host/statistics.js';
import type { Terminal } from '../../lab/report/terminal.js';

export interface Benchmark {
  /** Selects it on the command line. `group` selects all that are called `group/part`. */
  readonly name: string;
  readonly title: string;
  /** Runs only when it is named. */
  readonly optional?: boolean;
  /** Prints its figures, and returns a line for each fault, such as a lost packet. */
  run(terminal: Terminal): Promise<string[]>;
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

function ratios(values: readonly number[], yardstick: readonly number[]): number[] {
  return values.map((value, round) => value / (yardstick[round] ?? NaN));
}

export const tenths = (value: number): string => value.toFixed(1);
export const hundredths = (value: number): string => value.toFixed(2);

/** A line for each count that is not zero, such as `tc: packets lost: 3`. */
export function faults(label: string, counts: Readonly<Record<string, number>>): string[] {
  return Object.entries(counts)
    .filter(([, count]) => count !== 0)
    .map(([what, count]) => `${label}: ${what}: ${count}`);
}

/** The ratios within each round: their median, then their range. */
export function ratioCell(values: readonly number[], yardstick: readonly number[]): string {
  return withSpread(ratios(values, yardstick), hundredths);
}

export function total<T>(items: readonly T[], amount: (item: T) => number): number {
  return items.reduce((sum, item) => sum + amount(item), 0);
}

/** The difference within each round. */
export function pairedExcess(values: readonly number[], yardstick: readonly number[]): number[] {
  return values.map((value, round) => value - (yardstick[round] ?? NaN));
}
