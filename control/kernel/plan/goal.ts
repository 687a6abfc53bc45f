// What a plan is made from, beside the observation.
import type { TracepointName } from '../../bpf/tracepoints.js';
import type { Observation } from '../observe/observation.js';
import { Layout, type Placement } from '../parts/layout.js';
import { ifbOf, portOfQueue } from '../parts/queue.js';
import type { Device } from '../sys/devices.js';
import type { Extras, MapContents } from './datapath-ports.js';
import type { Desired } from './desired.js';

/** What the daemon knows and the kernel does not tell. */
export interface Loaded extends Extras {
  /** The ID of this daemon's program for a place. A device that is yet to be made is left out. */
  programId(placement: Placement, device?: Device): number;
  /** What it last wrote to the maps. Undefined if they may hold anything else. */
  readonly written: MapContents | undefined;
  /** The data path has marked a queue's device or the hold device as stopped. */
  readonly hasStoppedTarget: boolean;
  /** A tracepoint that it has not tried to attach is left out. */
  readonly tracepoints: ReadonlyMap<TracepointName, 'attached' | 'refused'>;
  /** The kernel has refused it an htb qdisc. */
  readonly lacksHtb: boolean;
}

/** For a process that has loaded no programs. */
export const NOTHING_LOADED: Loaded = {
  programId: () => 0,
  canTrackTx: false,
  checksVlan: () => false,
  written: undefined,
  hasStoppedTarget: false,
  tracepoints: new Map(),
  lacksHtb: false,
};

/** The state that a plan leads to. With only an empty layout, that is a detach. */
export interface Goal {
  readonly layout: Layout;
  readonly loaded: Loaded;
  /** The settings from which the maps are filled. */
  readonly desired?: Desired | undefined;
  /** In a rollback: the state before the change, whose programs and tracepoints are put back. */
  readonly earlier?: Observation;
}

/** The earlier layout, but for the queues whose port or IFB has gone since. */
export function rollbackLayout(earlier: Observation, now: Observation): Layout {
  const queues = [...earlier.layout.queues].filter(([id, queue]) =>
    [portOfQueue(id), ifbOf(queue) ?? portOfQueue(id)].every((it) => now.devices.at(it)),
  );
  return Object.assign(new Layout(), earlier.layout, { queues: new Map(queues) });
}
