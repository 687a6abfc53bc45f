import { statSync } from 'node:fs';
import { words } from './map.js';
import type { BpfObject } from './object.js';

export interface QueueDevice {
  readonly ifindex: number;
  readonly up: boolean;
}

/** Lists the IFBs for the queue guard. This undoes its mark on those that are up again. */
export function setQueues(object: BpfObject, devices: readonly QueueDevice[]): void {
  const [map, layout] = [object.map('queues'), object.btf.struct('queue')];
  const namespace = statSync('/proc/thread-self/ns/net').ino;
  map.retain(devices.map(({ ifindex }) => words(ifindex)));
  for (const { ifindex, up } of devices) {
    const entry = layout.encode({ namespace, stopped: Number(!up) });
    if (!map.get(words(ifindex))?.equals(entry)) map.set(words(ifindex), entry);
  }
}
