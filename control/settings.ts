/** A configuration with every default filled in and every unit converted. */
export interface Settings {
  readonly fieldType: number;
  readonly checksum: 'complement' | 'udp';
  readonly protocols: Protocols;
  readonly ports: ReadonlyMap<string, PortSettings>;
}

export interface Protocols {
  readonly ntpv4: boolean;
  readonly ntpv5: boolean;
  readonly ptp: boolean;
  readonly udpLite: boolean;
}

export type PortMode = 'tc' | 'xdp' | 'xdp-forward';

export type QueueSettings = { readonly rateBitsPerSecond: bigint } | { readonly device: string };

export interface PortSettings {
  /** Absent when the ID is to be derived from the router and the interface. */
  readonly id?: number;
  readonly mode: PortMode;
  /** The port's own limit, or else the global one. */
  readonly maxCorrectionNs: bigint;
  readonly ingressLatencyNs: bigint;
  readonly egressLatencyNs: bigint;
  readonly queue?: QueueSettings;
}

export const MAX_PORTS = 4096;
