// What is known of the path from a port to one server.
import type { Baseline } from './kernel.js';
import type { Direction } from './link.js';

/** The shortest round trip is taken over the current period of this length and the one before. */
const PERIOD_NS = 3600e9;
/** A baseline ends this long after its last idle round trip: three polls at the longest interval. */
export const BASELINE_LIFETIME_NS = 3600e9;
const IDLE_SAMPLES = 8;
/** Idle round trips that differ by more than this have not all taken one path. */
const MAX_SPREAD_NS = 1e6;
const MIN_NOISE_NS = 500e3;
/** This many longer idle round trips in a row mean that the route has changed. */
const SAMPLES_FOR_NEW_ROUTE = 4;
const RECENT_SAMPLES = 12;

/** An exchange that has waited beyond the port while the link was loaded. */
export interface Wait {
  readonly excessNs: number;
  readonly direction: Direction | undefined;
}

export class ServerPath {
  seenAtNs = 0;
  /** For each of the last exchanges, oldest first. */
  readonly recent: (Wait | undefined)[] = [];
  private shortest = { thisPeriod: Infinity, lastPeriod: Infinity };
  private periodEndNs = 0;
  private readonly idleNs: number[] = [];
  private idleAtNs = -Infinity;

  constructor(readonly ifindex: number) {}

  /** Notes a round trip, and gives its excess over the shortest of late. */
  record(roundTripNs: number, nowNs: number): number {
    this.seenAtNs = nowNs;
    if (nowNs >= this.periodEndNs) {
      this.shortest = { thisPeriod: Infinity, lastPeriod: this.shortest.thisPeriod };
      this.periodEndNs = nowNs + PERIOD_NS;
    }
    this.shortest.thisPeriod = Math.min(this.shortest.thisPeriod, roundTripNs);
    return roundTripNs - this.shortestNs;
  }

  noteWait(wait: Wait | undefined): void {
    if (this.recent.push(wait) > RECENT_SAMPLES) this.recent.shift();
  }

  /** The 75th percentile of the last idle round trips, less the shortest round trip. */
  get jitterNs(): number {
    const sorted = this.idleNs.toSorted((a, b) => a - b);
    return (sorted[Math.floor(0.75 * (sorted.length - 1))] ?? this.shortestNs) - this.shortestNs;
  }

  /**
   * The median of the last idle round trips, or the longest if they differ widely, as after a
   * change of route or with several servers at one address. The longest is the safe choice: too
   * long a baseline only corrects too little, whereas too short a one corrects for a queue that is
   * not there.
   */
  baseline(nowNs: number): Baseline | undefined {
    if (nowNs - this.idleAtNs > BASELINE_LIFETIME_NS) return undefined;
    const sorted = this.idleNs.toSorted((a, b) => a - b);
    const [shortest = 0, middle = 0, longest = 0] = [
      sorted[0],
      sorted[sorted.length >> 1],
      sorted.at(-1),
    ];
    const isSteady = longest - shortest <= MAX_SPREAD_NS;
    return {
      ns: isSteady ? middle : longest,
      noiseNs: Math.max(MIN_NOISE_NS, Math.min(longest - shortest, MAX_SPREAD_NS)),
    };
  }

  private get shortestNs(): number {
    return Math.min(this.shortest.thisPeriod, this.shortest.lastPeriod);
  }

  /** Call this after `record`, for a round trip that was measured while the link was idle. */
  recordIdle(roundTripNs: number, nowNs: number): void {
    this.idleAtNs = nowNs;
    if (this.idleNs.push(roundTripNs) > IDLE_SAMPLES) this.idleNs.shift();
    const last = this.idleNs.slice(-SAMPLES_FOR_NEW_ROUTE);
    if (
      last.length === SAMPLES_FOR_NEW_ROUTE &&
      Math.min(...last) > this.shortestNs + MAX_SPREAD_NS
    )
      this.shortest = { thisPeriod: Math.min(...last), lastPeriod: Infinity };
  }
}
