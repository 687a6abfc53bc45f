import { removeLink } from '../../bpf/links.js';
import type { Observation } from '../observe/observation.js';
import type { Step } from '../plan/step.js';
import { deleteFilter } from '../sys/filters.js';
import { batch } from '../sys/iproute2.js';
import { oldQueueDevices, oldRedirects } from '../upgrade/old-queues.js';
import { drain } from './drain.js';

/** Ends the way in, and deletes the devices once the packets on their way have come back. */
export async function removeOldQueues(
  steps: readonly Step<'remove-old-queue'>[],
  observed: Observation,
): Promise<void> {
  const ports = steps.map(({ ifindex }) => ifindex);
  for (const { port, path } of observed.pins.oldLinks) if (ports.includes(port)) removeLink(path);
  for (const port of ports) {
    for (const filter of oldRedirects(observed, port)) deleteFilter(port, 'egress', filter);
  }
  const ifindexes = oldQueueDevices(observed, ports).map(({ ifindex }) => ifindex);
  const fed = ifindexes.flatMap((ifindex) => observed.ifbsFedBy(ifindex, 'egress'));
  await drain([...ifindexes, ...fed.map(({ ifindex }) => ifindex)], steps);
  await batch(
    'ip',
    ifindexes.map((it) => ({ ifindex: it, words: ['link del dev', observed.devices.word(it)] })),
  );
}
