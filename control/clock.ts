import type { Settings } from './settings.js';
import type { PortWarnings, Warning } from './warnings/index.js';

/** The running transparent clock, as the API and the command line see it. */
export interface Clock {
  /**
   * Makes the kernel match `settings`, completely or not at all. Calls are served one at a time.
   * Rejects with an OperatorError that names the key at fault.
   */
  apply(settings: Settings, options?: ApplyOptions): Promise<void>;
  /** What `apply` would do. It changes nothing, and rejects if `apply` would before any step. */
  preview(settings: Settings): Promise<Preview>;
  /** The state of every port, as last observed. A pattern stands for the interfaces that match it. */
  ports(): ReadonlyMap<string, PortState>;
  /** The counters of every configured port, read from the kernel and summed over CPUs. */
  stats(): ReadonlyMap<string, PortStats>;
  /** The same a port at a time, so that a reader of many ports need not hold them all. */
  eachStats(): Iterable<[port: string, stats: PortStats]>;
  /** The part of a reading of `stats` that is from the last hour, or since the daemon started. */
  lastHour(stats: ReadonlyMap<string, PortStats>): ReadonlyMap<string, RecentFigures>;
  /** The pairs of client and server of the last day, the latest first. */
  clients(): readonly Client[];
  /** The clients' errors over up to a day, oldest first. Steps without an exchange are left out. */
  history(spanSeconds: number): ErrorHistory;
  /** Stops managing the kernel. Corrections carry on, unless `detach` is set. */
  close(options: { detach: boolean }): Promise<void>;
}

export interface ApplyOptions {
  /** A port whose interface is absent, or whose queue device is absent or down, waits for it. */
  readonly awaitAbsent?: boolean;
  /** A port with an obstacle shows it as its problem, as long as some other port attaches. */
  readonly partial?: boolean;
}

export interface Preview {
  readonly steps: readonly { kind: string; action: string; reason: string }[];
  /** The ports that would not be attached. */
  readonly problems: readonly { port: string; reason: string }[];
  /** All that the ports would have, except for those that only traffic can show. */
  readonly warnings: readonly (Warning & { port: string; text: string })[];
}

export interface PortState extends PortWarnings {
  readonly attached: boolean;
  /** Why the port is not attached. */
  readonly problem?: string;
  /** How often the port has been repaired since the daemon started. */
  readonly repairs: number;
  readonly ifindex?: number;
  /** The pattern in the configuration that the port's settings come from. */
  readonly pattern?: string;
  /** Timing packets that were expected at the driver, and have not been seen there. */
  readonly unseen?: number;
  /** Timing packets often wait in a queue beyond the port, as one of the warnings says. */
  readonly queuesBeyond?: boolean;
  /** The ID added to Path ID, whether configured or derived. */
  readonly id?: number;
  /** The device that holds the counted queue, and its qdisc, such as `tbf` or `htb+cake`. */
  readonly queue?: { readonly device: string; readonly qdisc: string };
  /** The rates of `queue.rate` and `queue.ingressRate` that are in force. */
  readonly shapers?: readonly ShaperState[];
}

export interface ShaperState {
  readonly direction: 'egress' | 'ingress';
  /** Of the device that has the shaper. */
  readonly ifindex: number;
  readonly bitsPerSecond: number;
  /** What has passed in the last seconds, with its framing. */
  readonly usedBitsPerSecond?: number;
  /** The most of that in the last hour. */
  readonly peakBitsPerSecond?: number;
}

export interface RecentFigures {
  /** Packets by result. Zeros are left out. */
  readonly results: Readonly<Record<string, number>>;
  /** By histogram. Null if it is empty. */
  readonly p99Ns: Readonly<Record<HistogramName, number | null>>;
}

export type HistogramName = 'residence' | 'uncounted' | 'imbalance' | 'excess';

export interface Client {
  readonly address: string;
  readonly server: string;
  readonly kind: string;
  readonly lastSeenMs: number;
  readonly exchanges: number;
  /** Of the last exchange. */
  readonly result: string;
  /** Taken out of the last exchange: positive if the client would have run ahead. */
  readonly removedNs: number | null;
  /** What the last exchange is known to have kept, from this router and from beyond it. */
  readonly leftNs: number | null;
  /** Only under `observe`: how much of that would be taken out. */
  readonly removableNs?: number;
  /** The largest that was taken out of any exchange. */
  readonly largestRemovedNs: number | null;
}

export interface ErrorHistory {
  readonly stepSeconds: number;
  /** Mean sizes of the error. `time` is the start of the step, in seconds since 1970. */
  readonly steps: readonly { time: number; exchanges: number; withoutNs: number; leftNs: number }[];
}

export interface PortStats extends KernelStats {
  /** How much longer than its server's shortest a round trip beyond the port was. The daemon keeps it. */
  readonly excess: Histogram;
}

/** What the data path counts for a port. */
export interface KernelStats {
  /** Every combination of protocol and result that the data path knows, zeros included. */
  readonly packets: readonly PacketCount[];
  /** By the names of the data path's `enum event`. */
  readonly events: Readonly<Record<string, bigint>>;
  readonly residence: Histogram;
  /** From a corrected or held packet's last clock reading until the driver had it. Empty unless the port is tracked. */
  readonly uncounted: Histogram;
  /** For each response that was to be held: how far its residence differed from its request's. */
  readonly imbalance: Histogram;
}

export interface PacketCount {
  readonly protocol: string;
  readonly result: string;
  readonly count: bigint;
}

/** Whether a packet with this result no longer passes its wait on to the client. */
export const isGain = (result: string): boolean => result === 'corrected' || result === 'held';

export interface Histogram {
  /** Ascending, inclusive upper bounds: four a doubling, each power of two among them. */
  readonly upperBoundsNs: readonly number[];
  /** Not cumulative. One longer than `upperBoundsNs`: the last holds all that is larger. */
  readonly counts: readonly bigint[];
  readonly sumNs: bigint;
}
