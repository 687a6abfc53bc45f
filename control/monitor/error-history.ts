import type { Report } from '../bpf/report-ring.js';
import type { ErrorHistory } from '../clock.js';

export const MAX_SPAN_SECONDS = 24 * 3600;
const BIN_SECONDS = 10;
const MAX_STEPS = 144;

class Mean {
  sum = 0;
  count = 0;

  add(sum: number, count = 1): void {
    this.sum += sum;
    this.count += count;
  }

  get value(): number {
    return this.count > 0 ? this.sum / this.count : 0;
  }
}

/** The waits that no exchange's report has: beyond the uplink, and after the last hook. */
type OtherWait = 'beyond' | 'uncounted';
const PARTS = ['without', 'left', 'beyond', 'uncounted'] as const;
type Bin = Record<(typeof PARTS)[number], Mean>;

function binIn(bins: Map<number, Bin>, seconds: number, width: number): Bin {
  const start = Math.floor(seconds / width) * width;
  const bin = bins.get(start) ?? {
    without: new Mean(),
    left: new Mean(),
    beyond: new Mean(),
    uncounted: new Mean(),
  };
  bins.set(start, bin);
  return bin;
}

/** A day of the error that clients would have had, and of what is left of it. */
export class ErrorRecorder {
  private readonly bins = new Map<number, Bin>();

  recordExchange({ atMs, errors }: Report): void {
    if (!errors) return;
    const bin = binIn(this.bins, atMs / 1000, BIN_SECONDS);
    bin.without.add(Math.abs(errors.removedNs + errors.leftNs));
    bin.left.add(Math.abs(errors.leftNs));
  }

  recordWaits(kind: OtherWait, sumNs: number, count: number, atMs: number): void {
    if (count > 0) binIn(this.bins, atMs / 1000, BIN_SECONDS)[kind].add(sumNs, count);
  }

  /** Drops the leading bins that are over a day old, or a day ahead after a step of the clock. */
  expire(nowMs: number): void {
    for (const start of this.bins.keys()) {
      if (Math.abs(nowMs / 1000 - start) <= MAX_SPAN_SECONDS) break;
      this.bins.delete(start);
    }
  }

  read(spanSeconds: number, nowMs: number): ErrorHistory {
    const stepSeconds = Math.ceil(spanSeconds / MAX_STEPS / BIN_SECONDS) * BIN_SECONDS;
    const merged = new Map<number, Bin>();
    for (const [start, bin] of this.bins) {
      const ageSeconds = nowMs / 1000 - start;
      if (ageSeconds < 0 || ageSeconds > spanSeconds + BIN_SECONDS) continue;
      const step = binIn(merged, start, stepSeconds);
      for (const part of PARTS) step[part].add(bin[part].sum, bin[part].count);
    }
    const steps = [...merged]
      .filter(([, { without, beyond }]) => without.count + beyond.count > 0)
      .map(([time, { without, left, beyond, uncounted }]) => {
        // A wait in one direction moves the offset by half its length.
        const otherNs = (beyond.value + uncounted.value) / 2;
        return {
          time,
          exchanges: without.count || beyond.count,
          withoutNs: Math.round(without.value + otherNs),
          leftNs: Math.round(left.value + otherNs),
        };
      });
    return { stepSeconds, steps: steps.sort((a, b) => a.time - b.time) };
  }
}
