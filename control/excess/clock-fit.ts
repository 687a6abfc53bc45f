// Fits a line to the offset between a server's clock and the router's, with a Kalman filter whose
// state is that offset and its drift.
//
// An exchange does not give the offset, but an interval for it: what it has measured, plus or minus
// half its excess. The true offset is at one end if only the request has waited, and at the other if
// only the response has.
import type { Line } from './kernel.js';

/** The variance that a nanosecond adds to the offset, and to the drift: 2 µs and 0.01 ppm in a second. */
const WANDER = { offset: 4e-3, drift: 1e-25 };
/** The standard deviation of the drift between two clocks of which nothing is known. */
const UNKNOWN_DRIFT = 200e-6;
/** What wander adds to the uncertainty over the longest usual poll interval, as a rate. */
const WANDER_GROWTH = 0.4e-6;
/** The error of software timestamps. */
const TIMESTAMP_ERROR_NS = 10_000;
/** An interval must miss the line by this, and by four deviations, to show that a clock has jumped. */
const MIN_JUMP_NS = 100_000;
/**
 * Each quiet exchange that agrees with the line adds one to its trust, and each jump sets it back.
 * So an address that is several machines, whose clocks differ, never earns enough.
 */
const TRUST = { needed: 4, perJump: -4, least: -24 };

export interface Measurement {
  readonly atNs: number;
  readonly offsetNs: bigint;
  readonly excessNs: number;
  /** The excess that the path's jitter can explain. */
  readonly noiseNs: number;
  /** It has met no queue, so its error is as likely to be on one side as on the other. */
  readonly isQuiet: boolean;
}

export class ClockFit {
  /** An offset can be decades, so the filter works on the difference from this one. */
  private originNs: bigint | undefined;
  private atNs = 0;
  private offsetNs = 0;
  private drift = 0;
  private variance = { offset: 0, both: 0, drift: 0 };
  private trust = 0;

  /** Undefined until enough exchanges have borne it out. The uncertainty is two deviations. */
  get line(): Line | undefined {
    if (this.originNs === undefined || this.trust < TRUST.needed) return undefined;
    return {
      atNs: this.atNs,
      offsetNs: this.originNs + BigInt(Math.round(this.offsetNs)),
      drift: this.drift,
      uncertaintyNs: 2 * Math.sqrt(this.variance.offset) + TIMESTAMP_ERROR_NS,
      uncertaintyGrowth: 2 * Math.sqrt(this.variance.drift) + WANDER_GROWTH,
    };
  }

  forget(): void {
    this.originNs = undefined;
    this.trust = Math.min(this.trust, 0);
  }

  /** Returns how much longer the request waited than the response, if the line tells. */
  add({ atNs, offsetNs, excessNs, noiseNs, isQuiet }: Measurement): number | undefined {
    const halfNs = excessNs / 2;
    const jitterVariance = Math.max(noiseNs / 8, TIMESTAMP_ERROR_NS) ** 2;
    const intervalVariance = jitterVariance + halfNs ** 2;
    if (this.originNs === undefined) return void this.start(atNs, offsetNs, intervalVariance);

    this.advanceTo(atNs);
    const missNs = Number(offsetNs - this.originNs) - this.offsetNs;
    const deviationNs = Math.sqrt(this.variance.offset + jitterVariance);
    /** From the line to the nearer end of the interval. Negative if the line is inside. */
    const outsideNs = Math.abs(missNs) - halfNs;
    if (outsideNs > 4 * deviationNs + MIN_JUMP_NS) {
      this.trust = Math.max(Math.min(this.trust, 0) + TRUST.perJump, TRUST.least);
      return void this.start(atNs, offsetNs, intervalVariance);
    }

    const isSure = this.trust >= TRUST.needed && 4 * deviationNs < halfNs;
    if (isQuiet) this.trust++;
    if (isQuiet || halfNs ** 2 <= 4 * this.variance.offset) {
      this.correct(missNs, intervalVariance);
    } else if (halfNs > 6 * deviationNs && outsideNs > -3 * deviationNs) {
      // An end of the interval is on the line, so one direction had no queue. This follows the
      // server through any length of load in the other. An end just past the line may be a short wait.
      const doubt = Math.min(outsideNs, 0) ** 2;
      this.correct(Math.sign(missNs) * outsideNs, jitterVariance + doubt);
    }
    return isSure ? 2 * missNs : undefined;
  }

  private start(atNs: number, offsetNs: bigint, variance: number): void {
    [this.originNs, this.atNs, this.offsetNs, this.drift] = [offsetNs, atNs, 0, 0];
    this.variance = { offset: variance, both: 0, drift: UNKNOWN_DRIFT ** 2 };
  }

  /** Exchanges come in the order of their responses, so the step can be a little backwards. */
  private advanceTo(atNs: number): void {
    const [step, { offset, both, drift }] = [atNs - this.atNs, this.variance];
    const age = Math.abs(step);
    this.atNs = atNs;
    this.offsetNs += this.drift * step;
    const wander = WANDER.offset * age + (WANDER.drift * age ** 3) / 3;
    this.variance = {
      offset: offset + 2 * both * step + drift * step ** 2 + wander,
      both: both + drift * step + (WANDER.drift * step * age) / 2,
      drift: drift + WANDER.drift * age,
    };
  }

  private correct(missNs: number, variance: number): void {
    const { offset, both, drift } = this.variance;
    const total = offset + variance;
    this.offsetNs += (offset / total) * missNs;
    this.drift += (both / total) * missNs;
    this.variance = {
      offset: (offset * variance) / total,
      both: (both * variance) / total,
      drift: Math.max(drift - both ** 2 / total, 0),
    };
  }
}
