/** The body of `GET /v1/overview`. The route is compiled against both this and its schema. */
export interface Overview {
  readonly host: string;
  readonly version: string;
  readonly upperBoundsNs: readonly number[];
  readonly ports: readonly PortOverview[];
  readonly verdict: { readonly state: string; readonly text: string };
  readonly meanings: Readonly<Record<string, string>>;
}

export interface PortOverview {
  readonly name: string;
  readonly role: string;
  readonly mode: string;
  readonly attached: boolean;
  readonly problem?: string;
  readonly queue?: { readonly device: string; readonly qdisc: string };
  readonly shapers: readonly {
    readonly direction: string;
    readonly bitsPerSecond: number;
    readonly usedBitsPerSecond?: number;
    readonly peakBitsPerSecond?: number;
  }[];
  readonly warnings: readonly string[];
  readonly results: Readonly<Record<string, number>>;
  readonly residence: readonly number[];
  readonly uncounted: readonly number[];
  readonly imbalance: readonly number[];
  readonly lastHour: {
    readonly results: Readonly<Record<string, number>>;
    readonly p99Ns: Readonly<Record<string, number | null>>;
  };
}

/** The body of `GET /v1/clients`. */
export interface Clients {
  readonly enabled: boolean;
  readonly total: number;
  readonly clients: readonly {
    readonly address: string;
    readonly server: string;
    readonly kind: string;
    readonly ageSeconds: number;
    readonly removedNs: number | null;
    readonly leftNs: number | null;
    readonly removableNs?: number;
    readonly largestRemovedNs: number | null;
    readonly reason?: string;
  }[];
}

/** The body of `GET /v1/history`. */
export interface History {
  readonly stepSeconds: number;
  readonly steps: readonly { time: number; withoutNs: number; leftNs: number }[];
}
