// What is known of the path from a port to one server.
import { ClockFit } from './clock-fit.js';
import type { Baseline } from './kernel.js';

/** The shortest round trip is taken over the current period of this length and the one before. */
const PERIOD_NS = 3600e9;
const IDLE_SAMPLES = 16;
/** The jitter of a router's own software. */
const MIN_NOISE_NS = 50e3;
/** The noise is this many times the 75th percentile of the excess on an idle link. */
const NOISE_PER_JITTER = 2.5;
/** So many idle round trips in a row that are this much longer mean that the route has changed. */
const NEW_ROUTE = { samples: 4, longerNs: 1e6 };
/** On a link that is never idle, so many round trips this close to the shortest show the jitter. */
const STEADY = { samples: 8, withinNs: 4e6 };
/** Until an idle link has shown the path's jitter, an excess up to this may be that, or a new route. */
const UNKNOWN_JITTER_NS = 10e6;

export class ServerPath {
  seenAtNs = 0;
  exchanges = 0;
  /** When an exchange last waited in a queue beyond the port. */
  waitedAtNs = -Infinity;
  private readonly fit = new ClockFit();
  private shortest = { thisPeriod: Infinity, lastPeriod: Infinity };
  private periodEndNs = 0;
  private readonly idleNs: number[] = [];
  private readonly recentNs: number[] = [];
  private steadyNs: readonly number[] = [];

  constructor(readonly ifindex: number) {}

  /** Notes a round trip, and gives its excess over the shortest of late. */
  record(roundTripNs: number, nowNs: number): number {
    this.seenAtNs = nowNs;
    this.exchanges++;
    if (nowNs >= this.periodEndNs) {
      this.shortest = { thisPeriod: Infinity, lastPeriod: this.shortest.thisPeriod };
      this.periodEndNs = nowNs + PERIOD_NS;
    }
    // The exchanges that passed for quiet had waited after all.
    if (roundTripNs < this.shortestNs - this.noiseNs) this.fit.forget();
    this.shortest.thisPeriod = Math.min(this.shortest.thisPeriod, roundTripNs);
    if (this.recentNs.push(roundTripNs) > STEADY.samples) this.recentNs.shift();
    const isSteady = this.recentNs.every((ns) => ns - this.shortestNs <= STEADY.withinNs);
    if (isSteady && this.recentNs.length === STEADY.samples) this.steadyNs = [...this.recentNs];
    return roundTripNs - this.shortestNs;
  }

  /** Takes the excess from `record`. Times are by the raw clock. Gives the asymmetry, if that is known. */
  fitClock(
    excessNs: number,
    atNs: number,
    offsetNs: bigint,
    isLoaded: boolean,
  ): number | undefined {
    const { noiseNs } = this;
    const isQuiet = excessNs <= (isLoaded && this.hasBeenIdle ? MIN_NOISE_NS : noiseNs);
    return this.fit.add({ atNs, offsetNs, excessNs, noiseNs, isQuiet });
  }

  /** Call this after `record`, for a round trip that was measured while the link was idle. */
  recordIdle(roundTripNs: number): void {
    if (this.idleNs.push(roundTripNs) > IDLE_SAMPLES) this.idleNs.shift();
    const last = this.idleNs.slice(-NEW_ROUTE.samples);
    const leastNs = Math.min(...last);
    const spreadNs = Math.max(...last) - leastNs;
    // A path that is merely jittery has longer round trips in a row too, but unequal ones.
    const isLonger = leastNs > this.shortestNs + NEW_ROUTE.longerNs + 4 * spreadNs;
    if (last.length < NEW_ROUTE.samples || !isLonger) return;
    this.shortest = { thisPeriod: leastNs, lastPeriod: Infinity };
    this.idleNs.splice(0, this.idleNs.length, ...last);
    this.fit.forget();
  }

  /** An excess up to this is no sure sign of a queue. */
  get harmlessExcessNs(): number {
    return this.hasBeenIdle ? this.noiseNs : UNKNOWN_JITTER_NS;
  }

  private get hasBeenIdle(): boolean {
    return this.idleNs.length >= NEW_ROUTE.samples;
  }

  /** The excess that the path's jitter can explain. */
  private get noiseNs(): number {
    const sorted = (this.hasBeenIdle ? this.idleNs : this.steadyNs).toSorted((a, b) => a - b);
    const usualNs = sorted[Math.floor(0.75 * (sorted.length - 1))] ?? 0;
    return Math.max(MIN_NOISE_NS, NOISE_PER_JITTER * (usualNs - this.shortestNs));
  }

  /** On an idle link, jitter is left alone. Under load it cannot be told from a short wait. */
  baseline(isIdle: boolean): Baseline | undefined {
    const [{ line }, { noiseNs }] = [this.fit, this];
    const leastExcessNs = isIdle ? noiseNs : MIN_NOISE_NS;
    return line && { ...line, ns: this.shortestNs, noiseNs, leastExcessNs };
  }

  private get shortestNs(): number {
    return Math.min(this.shortest.thisPeriod, this.shortest.lastPeriod);
  }
}
