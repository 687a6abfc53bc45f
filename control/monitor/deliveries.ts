// Finds responses that arrive for a client and never leave by a port. No hook of ntptc's sees them
// go, so no counter has them. But the data path sends the daemon a round trip as a response arrives,
// and a report as it leaves, and the two can be counted against each other.
import type { Report } from '../bpf/report-ring.js';

/** A response may still be held, or in a queue, for this long. */
const IN_FLIGHT_MS = 2000;
/** Above 1,000 a second, the data path leaves reports out. A turn of 250 ms then has more than this. */
const MAX_COMPLETE_REPORTS = 100;

export interface Outcome {
  /** Of the port by which the response arrived. */
  readonly ifindex: number;
  readonly hasLeft: boolean;
}

export class Deliveries {
  /** The responses that are still in the router, oldest first. */
  private waiting: { ifindex: number; seenAtMs: number }[] = [];
  private arrivals: number[] = [];
  private reports = 0;
  private departures = 0;
  /** A report can be read just before its round trip, so one that matches nothing gets a second turn. */
  private earlyDepartures = 0;

  recordArrival(ifindex: number): void {
    this.arrivals.push(ifindex);
  }

  recordReport({ errors, result }: Report): void {
    this.reports++;
    // Only a response whose request is known has a round trip.
    if (errors || result === 'held_inexact') this.departures++;
  }

  /** Call it once both kinds of sample have been read. Returns the outcomes that are now known. */
  settle(nowMs: number): Outcome[] {
    const isComplete = this.reports < MAX_COMPLETE_REPORTS;
    const arrived = this.arrivals.map((ifindex) => ({ ifindex, seenAtMs: nowMs }));
    const waiting = isComplete ? this.waiting.concat(arrived) : [];
    const departures = this.earlyDepartures + this.departures;
    const left = waiting.splice(0, departures);
    const isOverdue = ({ seenAtMs }: { seenAtMs: number }): boolean =>
      nowMs - seenAtMs >= IN_FLIGHT_MS;

    this.waiting = waiting.filter((it) => !isOverdue(it));
    this.earlyDepartures = Math.min(departures - left.length, this.departures);
    [this.arrivals, this.reports, this.departures] = [[], 0, 0];
    return [
      ...left.map(({ ifindex }) => ({ ifindex, hasLeft: true })),
      ...waiting.filter(isOverdue).map(({ ifindex }) => ({ ifindex, hasLeft: false })),
    ];
  }
}
