// What the daemon and the data path tell each other about the queue beyond a port.
// bpf/roles/excess.h explains the terms.

/** An exchange as its port has measured it. */
export interface RoundTrip {
  /** An opaque key for the pair of a server's address and the port that reaches it. */
  readonly server: string;
  readonly ifindex: number;
  /** Its time beyond the port, less the time that the server took. */
  readonly ns: number;
  /** CLOCK_MONOTONIC. */
  readonly atNs: number;
  /** The server's clock less CLOCK_MONOTONIC, if both ways took equally long. */
  readonly offsetNs: bigint;
  /** The kind of client, as in the table of clients, or `local` for the router itself. */
  readonly kind: string;
  /** The time that the server took is unknown, so it is in the round trip, and the offset is wrong. */
  readonly isInterleaved: boolean;
  /** The data path has found its asymmetry, and puts that into the exchange's report. */
  readonly hasAsymmetry: boolean;
  readonly wasEstimated: boolean;
}

/** Predicts the offset of a server's clock from CLOCK_MONOTONIC_RAW. Rates are in ns per ns. */
export interface Line {
  readonly atNs: number;
  readonly offsetNs: bigint;
  readonly drift: number;
  readonly uncertaintyNs: number;
  readonly uncertaintyGrowth: number;
}

/** What a server's exchanges are like without queues. */
export interface Baseline extends Line {
  /** The shortest round trip. */
  readonly ns: number;
  /** The excess that the path's jitter can explain. */
  readonly noiseNs: number;
  /** An excess up to this is left alone. */
  readonly leastExcessNs: number;
}

/** How far CLOCK_MONOTONIC_RAW is ahead when CLOCK_MONOTONIC reads `atNs`. */
export interface ClockReading {
  readonly atNs: number;
  readonly leadNs: number;
}

export interface ExcessKernel {
  takeRoundTrips(): Iterable<RoundTrip>;
  setBaseline(server: string, baseline: Baseline | undefined): void;
  /** `rate` is that at which the lead grows. Without a valid reading, nothing is estimated. */
  setRawClock(reading: ClockReading, rate: number, validUntilNs: number): void;
  /** Removes all that an earlier daemon has left. */
  clear(): void;
}
