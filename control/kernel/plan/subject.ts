import type { Observation } from '../observe/observation.js';
import type { Device } from '../sys/devices.js';
import type { PortEntry } from './datapath-ports.js';
import type { Desired, Port } from './desired.js';

/** All that a port's warnings are worked out from. */
export interface Subject {
  readonly observed: Observation;
  readonly desired: Desired;
  readonly port: Port;
  readonly entry: PortEntry;
  /** Every attached device, by ifindex. */
  readonly byIndex: ReadonlyMap<number, PortEntry>;
  /** How many ports forward in XDP. */
  readonly forwarders: number;
  /** Some port faces servers, or `awareServers` lists some. */
  readonly hasServers: boolean;
  /** The operator's IFBs that have a shaper, but get no traffic. */
  readonly unfed: readonly Device[];
}
