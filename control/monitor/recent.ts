/** Long enough to smooth over a burst where clients poll every second. */
const SPAN_MS = 20_000;
/** Where clients poll seldom, the span grows until it has this many events. */
const MIN_EVENTS = 16;
const MAX_AGE_MS = 3 * 3600_000;

interface Gain {
  readonly atMs: number;
  readonly events: number;
  /** Only the counters that have risen, by their index. */
  readonly counts: readonly (readonly [index: number, count: number])[];
}

/** What a set of ever-growing counters has gained lately. */
export class Recent {
  private readonly gains: Gain[] = [];
  private events = 0;

  constructor(private totals: readonly bigint[]) {}

  record(totals: readonly bigint[], nowMs: number): void {
    const counts = totals.flatMap((total, index) => {
      const before = this.totals[index] ?? 0n;
      return total > before ? [[index, Number(total - before)] as const] : [];
    });
    this.totals = totals;
    const events = counts.reduce((sum, [, count]) => sum + count, 0);
    if (events > 0) this.gains.push({ atMs: nowMs, events, counts });
    this.events += events;
    for (let oldest; (oldest = this.gains[0]); this.gains.shift()) {
      const ageMs = nowMs - oldest.atMs;
      const isSpare = ageMs > SPAN_MS && this.events - oldest.events >= MIN_EVENTS;
      if (!isSpare && ageMs <= MAX_AGE_MS) break;
      this.events -= oldest.events;
    }
  }

  /** One for each counter. */
  counts(): number[] {
    const sums = this.totals.map(() => 0);
    for (const { counts } of this.gains) {
      for (const [index, count] of counts) sums[index] = (sums[index] ?? 0) + count;
    }
    return sums;
  }
}
