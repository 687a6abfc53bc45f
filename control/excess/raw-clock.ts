// A time daemon on the router slews CLOCK_MONOTONIC, the data path's clock, but not
// CLOCK_MONOTONIC_RAW. A step of the system clock moves neither.
import { declare } from '../../ffi/libc.js';
import type { ClockReading } from './kernel.js';

const CLOCK_MONOTONIC_RAW = 4;
const READINGS = 3;
/** The lead must lie this close to where its last rate would have taken it. */
const MAX_BEND_NS = 20_000;

const clockGettime = declare<[number, BigInt64Array]>('int clock_gettime(int, void *)');

/** Takes the quickest of a few readings, since this process can be interrupted in any one. */
export function readClocks(): ClockReading {
  const timespec = new BigInt64Array(2);
  const readings = Array.from({ length: READINGS }, () => {
    const before = process.hrtime.bigint();
    clockGettime(CLOCK_MONOTONIC_RAW, timespec);
    const after = process.hrtime.bigint();
    const [seconds = 0n, ns = 0n] = timespec;
    const leadNs = Number(seconds * 1_000_000_000n + ns - after);
    return { atNs: Number(after), leadNs, tookNs: after - before };
  });
  return readings.reduce((best, it) => (it.tookNs < best.tookNs ? it : best));
}

/** Follows the raw clock's lead from one reading to the next. */
export class RawClock {
  /** At which the lead has grown since the reading before the last. */
  rate = 0;
  /** False if the slew has changed since that reading, at a moment that is unknown. */
  isSteady = false;
  private last: ClockReading | undefined;

  record(reading: ClockReading): void {
    const { last } = this;
    this.isSteady = !!last && Math.abs(reading.leadNs - this.leadAt(reading.atNs)) <= MAX_BEND_NS;
    if (last && reading.atNs > last.atNs)
      this.rate = (reading.leadNs - last.leadNs) / (reading.atNs - last.atNs);
    this.last = reading;
  }

  leadAt(monotonicNs: number): number {
    const { atNs = monotonicNs, leadNs = 0 } = this.last ?? {};
    return leadNs + this.rate * (monotonicNs - atNs);
  }
}
