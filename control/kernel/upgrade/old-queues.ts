// Finds the queues of versions 0.1 and 0.2. Their shaper was on an IFB. A port's traffic went there
// by a last egress filter, or by a second tcx program and another IFB.
import type { Facts } from '../observe/facts.js';
import { hookKey } from '../parts/layout.js';
import { queueOf } from '../parts/queue.js';
import { type Device, kindOf } from '../sys/devices.js';
import type { Filter } from '../sys/filters.js';

interface Observed {
  readonly facts: Facts;
}

/** Those of `ports`, or else all. */
export function oldQueueDevices({ facts }: Observed, ports?: readonly number[]): Device[] {
  const addresses = ['6e:74', '6e:72'].map((prefix) => facts.owner.addressWith(prefix));
  return facts.devices.all
    .filter((it) => kindOf(it) === 'ifb' && addresses.includes(it.address ?? ''))
    .filter((it) => ports?.includes(queueOf(it)) ?? true);
}

export function oldRedirects({ facts }: Observed, port: number): Filter[] {
  const filters = facts.filters.get(hookKey(port, 'egress')) ?? [];
  return filters.filter((it) => facts.owner.ownsOldRedirect(it));
}

/** The ifindexes of the ports that have any part of such a queue. */
export function findOldQueues(observed: Observed): number[] {
  const { pins, qdiscs } = observed.facts;
  return [
    ...pins.oldLinks.map(({ port }) => port),
    ...oldQueueDevices(observed).map(queueOf),
    ...[...qdiscs.hooks.keys()].filter((it) => oldRedirects(observed, it).length > 0),
  ];
}
