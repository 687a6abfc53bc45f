import type { Framing } from './framing.js';

/** A configuration with every default filled in and every unit converted. */
export interface Settings {
  readonly fieldType: number;
  readonly checksum: 'complement' | 'udp';
  readonly protocols: Protocols;
  readonly measureUncounted: Switch;
  readonly kernelTimestamps: Switch;
  readonly hold: boolean;
  readonly clientTable: boolean;
  readonly awareServers: readonly Prefix[];
  readonly exempt: readonly Prefix[];
  readonly ntpPorts: readonly number[];
  readonly observe: boolean;
  readonly ptp: { readonly twoStep: boolean; readonly mutableCorrection: boolean };
  readonly ports: ReadonlyMap<string, PortSettings>;
}

/** With `auto`, the feature runs only where it has something to count. */
export type Switch = boolean | 'auto';

export interface Protocols {
  readonly ntpv4: boolean;
  readonly ntpv5: boolean;
  readonly ptp: boolean;
  readonly udpLite: boolean;
}

export interface Prefix {
  /** 4 or 16 octets, with the bits after the prefix zero. */
  readonly address: readonly number[];
  readonly length: number;
}

export type PortRole = 'transit' | 'clients' | 'servers' | 'both';

export const facesClients = (role: PortRole): boolean => role === 'clients' || role === 'both';
export const facesServers = (role: PortRole): boolean => role === 'servers' || role === 'both';

export type PortMode = 'tc' | 'xdp' | 'xdp-forward';

export type QueueSettings = { readonly rateBitsPerSecond: bigint } | { readonly device: string };

export interface PortSettings {
  /** Absent when the ID is to be derived from the router and the interface. */
  readonly id?: number;
  readonly role: PortRole;
  /** The file says `role: transit` outright, so ntptc does not warn that the port lacks a role. */
  readonly declaredTransit?: true;
  readonly mode: PortMode;
  /** The port's own limit, or else the global one. */
  readonly maxCorrectionNs: bigint;
  readonly ingressLatencyNs: bigint;
  readonly egressLatencyNs: bigint;
  /** For what leaves by the port. */
  readonly queue?: QueueSettings;
  /** The rate to which what arrives is shaped. */
  readonly ingressBitsPerSecond?: bigint;
  /** Set if the port has either rate. */
  readonly framing?: Framing;
  /** The estimate does not use the rates. They only vouch for a shaper that is unusually slow. */
  readonly estimate?: true | LinkRates;
}

export interface LinkRates {
  readonly upBitsPerSecond: bigint;
  readonly downBitsPerSecond: bigint;
}

/** Whether a port's name has `*`, `?` or `[…]`, and so stands for the interfaces that match it. */
export const isPattern = (name: string): boolean => /[*?]|\[.+\]/.test(name);

/** The operator's IFBs that are some port's queue. */
export function queueDevicesOf({ ports }: Settings): Set<string> {
  return new Set(
    [...ports.values()].flatMap(({ queue }) => (queue && 'device' in queue ? queue.device : [])),
  );
}

export const isTwoStep = ({ protocols, ptp }: Settings): boolean => protocols.ptp && ptp.twoStep;

/** With `observe`, the settings less all that would shape, hold, reroute or change a packet. */
export function inEffect(settings: Settings): Settings {
  if (!settings.observe) return settings;
  const ports = [...settings.ports].map(([name, port]): [string, PortSettings] => {
    const mode = port.mode === 'xdp-forward' ? 'xdp' : port.mode;
    const off = { queue: undefined, ingressBitsPerSecond: undefined, estimate: undefined };
    return [name, { ...port, ...off, mode }];
  });
  return {
    ...settings,
    hold: false,
    ptp: { ...settings.ptp, twoStep: false },
    ports: new Map(ports),
  };
}

export const MAX_PORTS = 4096;
export const MAX_PREFIXES = 1024;
export const MAX_NTP_PORTS = 8;
