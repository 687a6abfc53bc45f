import type { Report } from '../bpf/report-queue.js';
import type { ErrorHistory } from '../clock.js';

export const MAX_SPAN_SECONDS = 24 * 3600;
const SLOT_SECONDS = 10;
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
type Slot = Record<(typeof PARTS)[number], Mean>;

function slotIn(slots: Map<number, Slot>, seconds: number, width: number): Slot {
  const start = Math.floor(seconds / width) * width;
  const slot = slots.get(start) ?? {
    without: new Mean(),
    left: new Mean(),
    beyond: new Mean(),
    uncounted: new Mean(),
  };
  slots.set(start, slot);
  return slot;
}

/** A day of the error that clients would have had, and of what is left of it. */
export class ErrorRecorder {
  private readonly slots = new Map<number, Slot>();

  recordExchange({ atMs, errors }: Report): void {
    if (!errors) return;
    const slot = slotIn(this.slots, atMs / 1000, SLOT_SECONDS);
    slot.without.add(Math.abs(errors.removedNs + errors.leftNs));
    slot.left.add(Math.abs(errors.leftNs));
  }

  recordWaits(kind: OtherWait, sumNs: number, count: number, atMs: number): void {
    if (count > 0) slotIn(this.slots, atMs / 1000, SLOT_SECONDS)[kind].add(sumNs, count);
  }

  /** Also forgets the future, which a step of the clock can leave behind. */
  expire(nowMs: number): void {
    for (const start of this.slots.keys()) {
      if (Math.abs(nowMs / 1000 - start) <= MAX_SPAN_SECONDS) break;
      this.slots.delete(start);
    }
  }

  read(spanSeconds: number, nowMs: number): ErrorHistory {
    const stepSeconds = Math.ceil(spanSeconds / MAX_STEPS / SLOT_SECONDS) * SLOT_SECONDS;
    const merged = new Map<number, Slot>();
    for (const [start, slot] of this.slots) {
      const ageSeconds = nowMs / 1000 - start;
      if (ageSeconds < 0 || ageSeconds > spanSeconds + SLOT_SECONDS) continue;
      const step = slotIn(merged, start, stepSeconds);
      for (const part of PARTS) step[part].add(slot[part].sum, slot[part].count);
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
