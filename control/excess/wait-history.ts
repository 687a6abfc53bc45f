// Remembers for an hour which kinds of client have kept a wait from beyond a port.
import { type Direction, DIRECTIONS } from './link.js';

/** A smaller excess is no wait. */
export const LARGE_EXCESS_NS = 1e6;
export const HISTORY_NS = 3600e9;
const BIN_NS = 300e9;
/** Fewer waits prove nothing, and a smaller share of a kind's exchanges does little harm. */
export const MIN_WAITS = 4;
const MIN_SHARE = 0.03;
/** A direction is named if it has a part in this share of the waits. */
const DIRECTION_SHARE = 0.25;

/** An exchange that has kept its excess. `directions` is empty if it is unknown where it waited. */
export interface Wait {
  readonly excessNs: number;
  readonly directions: readonly Direction[];
}

export interface Finding {
  readonly kinds: readonly string[];
  /** Of those kinds' exchanges. */
  readonly share: number;
  /** The mean of the waits. */
  readonly excessNs: number;
  readonly directions: readonly Direction[];
}

const COUNTS = ['exchanges', 'waits', 'excessNs', ...DIRECTIONS] as const;
type Tally = Record<(typeof COUNTS)[number], number>;

const emptyTally = (): Tally => ({ exchanges: 0, waits: 0, excessNs: 0, up: 0, down: 0 });

function sumOf(tallies: readonly Tally[]): Tally {
  const sum = emptyTally();
  for (const tally of tallies) for (const it of COUNTS) sum[it] += tally[it];
  return sum;
}

export class WaitHistory {
  /** By the start of their five minutes, and then by the kind of client. */
  private readonly bins = new Map<number, Map<string, Tally>>();
  private last: Finding | undefined;

  record(kind: string, wait: Wait | undefined, nowNs: number): void {
    const startNs = nowNs - (nowNs % BIN_NS);
    const bin = this.bins.get(startNs) ?? new Map<string, Tally>();
    const tally = bin.get(kind) ?? emptyTally();
    this.bins.set(startNs, bin.set(kind, tally));
    tally.exchanges++;
    if (!wait) return;
    tally.waits++;
    tally.excessNs += wait.excessNs;
    for (const direction of wait.directions) tally[direction]++;
  }

  /** Gives the earlier finding while the new one is much the same, so that the log stays quiet. */
  review(nowNs: number): Finding | undefined {
    for (const startNs of this.bins.keys())
      if (nowNs - startNs > HISTORY_NS + BIN_NS) this.bins.delete(startNs);
    const next = this.find();
    if (!next || !this.last || !isAlike(next, this.last)) this.last = next;
    return this.last;
  }

  private find(): Finding | undefined {
    const bins = [...this.bins.values()];
    const ofKind = (kind: string): Tally => sumOf(bins.flatMap((bin) => bin.get(kind) ?? []));
    const kinds = [...new Set(bins.flatMap((bin) => [...bin.keys()]))].sort().filter((kind) => {
      const { waits, exchanges } = ofKind(kind);
      return waits >= MIN_WAITS && waits > MIN_SHARE * exchanges;
    });
    if (kinds.length === 0) return undefined;
    const all = sumOf(kinds.map(ofKind));
    return {
      kinds,
      share: all.waits / all.exchanges,
      excessNs: all.excessNs / all.waits,
      directions: DIRECTIONS.filter((it) => all[it] >= DIRECTION_SHARE * all.waits),
    };
  }
}

function isAlike(a: Finding, b: Finding): boolean {
  const isNear = (key: 'share' | 'excessNs'): boolean =>
    Math.max(a[key] / b[key], b[key] / a[key]) < 1.5;
  const wordsOf = ({ kinds, directions }: Finding): string => [...kinds, ...directions].join();
  return wordsOf(a) === wordsOf(b) && isNear('share') && isNear('excessNs');
}
