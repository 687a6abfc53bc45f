// Finds and removes the queues of versions 0.1 and 0.2. Their shaper was on an IFB. A port's traffic
// went there by a last egress filter, or by a second tcx program and another IFB.
import { join } from 'node:path';
import { removeLink } from '../../bpf/links.js';
import { drain } from '../execute/drain.js';
import type { Observation } from '../observe/observation.js';
import { entriesOf } from '../parts/owner.js';
import { portOf } from '../parts/queue.js';
import { type Device, kindOf } from '../sys/devices.js';
import { deleteFilter, type Filter } from '../sys/filters.js';
import { batch } from '../sys/iproute2.js';

function oldLinks({ owner }: Observation): { port: number; path: string }[] {
  return entriesOf(owner.linksDir)
    .filter((name) => /^\d+-relay$/.test(name))
    .map((name) => ({ port: parseInt(name), path: join(owner.linksDir, name) }));
}

function oldDevices({ owner, devices }: Observation): Device[] {
  const addresses = ['6e:74', '6e:72'].map((prefix) => owner.addressWith(prefix));
  return devices.all.filter((it) => kindOf(it) === 'ifb' && addresses.includes(it.address ?? ''));
}

function oldRedirects(observed: Observation, port: number): Filter[] {
  return observed.filters(port, 'egress').filter((it) => observed.owner.ownsOldRedirect(it));
}

/** The ifindexes of the ports that have any part of such a queue. */
export function findOldQueues(observed: Observation): number[] {
  return [
    ...oldLinks(observed).map(({ port }) => port),
    ...oldDevices(observed).map(portOf),
    ...[...observed.qdiscs.hooks.keys()].filter((it) => oldRedirects(observed, it).length > 0),
  ];
}

/** Ends the way in, and deletes the devices once the packets on their way have come back. */
export async function removeOldQueues(
  observed: Observation,
  ports: readonly number[],
  timeoutMs: number,
): Promise<string[]> {
  if (ports.length === 0) return [];
  for (const { port, path } of oldLinks(observed)) if (ports.includes(port)) removeLink(path);
  for (const port of ports) {
    for (const filter of oldRedirects(observed, port)) deleteFilter(port, 'egress', filter);
  }
  const devices = oldDevices(observed).filter((it) => ports.includes(portOf(it)));
  const ifindexes = devices.map(({ ifindex }) => ifindex);
  const fed = ifindexes.flatMap((ifindex) => observed.ifbsFedBy(ifindex, 'egress'));
  await drain([...ifindexes, ...fed.map(({ ifindex }) => ifindex)], timeoutMs);
  await batch(
    'ip',
    ifindexes.map((it) => ({ ifindex: it, words: ['link del dev', observed.devices.word(it)] })),
  );
  return devices.map(({ ifname }) => `removed the queue device ${ifname}`);
}
