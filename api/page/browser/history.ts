import type { Overview, PortOverview } from './wire.js';

export const HISTORY_MS = 300_000;
/** Stands for the sum of all ports. No interface has an empty name. */
export const ALL_PORTS = '';
/** After a longer silence it is unknown when the packets passed, so they are left out. */
const MAX_STEP_MS = 10_000;

function addTo<Key>(counts: Map<Key, number>, key: Key, count: number): void {
  if (count !== 0) counts.set(key, (counts.get(key) ?? 0) + count);
}

const HISTOGRAMS = ['residence', 'uncounted', 'imbalance'] as const;
type HistogramName = (typeof HISTOGRAMS)[number];

export const isSkip = (result: string): boolean => result !== 'corrected' && result !== 'held';

/** Packets by result, and by bucket of each histogram. */
export class Tally {
  readonly results = new Map<string, number>();
  readonly residence = new Map<number, number>();
  readonly uncounted = new Map<number, number>();
  readonly imbalance = new Map<number, number>();

  static of(port: PortOverview): Tally {
    const tally = new Tally();
    for (const [result, count] of Object.entries(port.results)) addTo(tally.results, result, count);
    for (const name of HISTOGRAMS) {
      port[name].forEach((count, bucket) => addTo(tally[name], bucket, count));
    }
    return tally;
  }

  add(other: Tally | undefined, factor = 1): this {
    other?.results.forEach((count, result) => addTo(this.results, result, factor * count));
    for (const name of HISTOGRAMS) {
      other?.[name].forEach((count, bucket) => addTo(this[name], bucket, factor * count));
    }
    return this;
  }

  get isEmpty(): boolean {
    return this.results.size === 0 && HISTOGRAMS.every((name) => this[name].size === 0);
  }

  get corrected(): number {
    return this.results.get('corrected') ?? 0;
  }

  get held(): number {
    return this.results.get('held') ?? 0;
  }

  get skipped(): number {
    return [...this.results]
      .filter(([result]) => isSkip(result))
      .reduce((sum, [, count]) => sum + count, 0);
  }

  /** Interpolated as in `/v1/stats`. Null if no packet was timed. */
  quantileNs(
    upperBoundsNs: readonly number[],
    q: number,
    of: HistogramName = 'residence',
  ): number | null {
    const filled = [...this[of]].filter(([, count]) => count > 0).sort(([a], [b]) => a - b);
    let rank = q * filled.reduce((sum, [, count]) => sum + count, 0);
    for (const [bucket, count] of filled) {
      const fromNs = upperBoundsNs[bucket - 1] ?? 0;
      const widthNs = (upperBoundsNs[bucket] ?? fromNs) - fromNs;
      if (rank <= count) return fromNs + (widthNs * rank) / count;
      rank -= count;
    }
    return null;
  }
}

interface Step {
  readonly endMs: number;
  /** Zero for the first reading after a silence. */
  readonly lengthMs: number;
  readonly byPort: ReadonlyMap<string, Tally>;
}

/** Turns the daemon's ever-growing counters into what happened lately. */
export class History {
  upperBoundsNs: readonly number[] = [];
  /** The latest counters, by port. */
  totals = new Map<string, Tally>();
  steps: readonly Step[] = [];

  record({ ports, upperBoundsNs }: Overview, nowMs: number): void {
    if (upperBoundsNs.join() !== this.upperBoundsNs.join()) this.steps = [];
    this.upperBoundsNs = upperBoundsNs;
    const sinceMs = nowMs - (this.steps.at(-1)?.endMs ?? -Infinity);
    const lengthMs = sinceMs <= MAX_STEP_MS ? sinceMs : 0;
    const [allTotals, allChanges] = [new Tally(), new Tally()];
    const totals = new Map([[ALL_PORTS, allTotals]]);
    const byPort = new Map([[ALL_PORTS, allChanges]]);
    for (const port of ports) {
      const [before, now] = [this.totals.get(port.name), Tally.of(port)];
      totals.set(port.name, now);
      allTotals.add(now);
      if (!before || lengthMs === 0) continue;
      const difference = new Tally().add(now).add(before, -1);
      const wasReset = [...difference.results.values()].some((count) => count < 0);
      const change = new Tally().add(wasReset ? now : difference);
      if (!change.isEmpty) byPort.set(port.name, change);
      allChanges.add(change);
    }
    this.totals = totals;
    const kept = this.steps.filter(({ endMs }) => endMs > nowMs - HISTORY_MS);
    this.steps = [...kept, { endMs: nowMs, lengthMs, byPort }];
  }

  /** What a port counted in the window that ends at a reading, by default the latest. */
  recent(port: string, windowMs: number, endMs = this.steps.at(-1)?.endMs ?? 0): Recent {
    const steps = this.steps.filter((it) => it.endMs <= endMs && it.endMs > endMs - windowMs);
    return {
      tally: steps.reduce((sum, { byPort }) => sum.add(byPort.get(port)), new Tally()),
      seconds: steps.reduce((sum, { lengthMs }) => sum + lengthMs / 1000, 0),
    };
  }
}

export interface Recent {
  readonly tally: Tally;
  readonly seconds: number;
}
