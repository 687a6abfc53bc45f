// What the daemon and the data path tell each other about the queue beyond a port.

/** An exchange's time beyond its port, less the time that the server took. */
export interface RoundTrip {
  /** An opaque key for the pair of a server's address and the port that reaches it. */
  readonly server: string;
  readonly ifindex: number;
  readonly ns: number;
  readonly wasEstimated: boolean;
}

/** A server's round trip while the link is idle. */
export interface Baseline {
  readonly ns: number;
  /** An excess up to this is left alone. */
  readonly noiseNs: number;
}

/** `up`: the upload is full, and the download has no queue. `unclear`: both may have one. */
export type Load = 'not_busy' | 'up' | 'down' | 'unclear';

export interface ExcessKernel {
  takeRoundTrips(): Iterable<RoundTrip>;
  setBaseline(server: string, baseline: Baseline | undefined): void;
  /** Times are those of CLOCK_MONOTONIC. */
  setLoad(ifindex: number, load: Load, validUntilNs: number): void;
  forgetLoad(ifindex: number): void;
  /** Removes all that an earlier daemon has left. */
  clear(): void;
}
