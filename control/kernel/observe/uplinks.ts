import type { Uplink } from '../../excess/tracker.js';
import { facesServers } from '../../settings.js';
import type { Device } from '../sys/devices.js';
import { type Qdiscs, readHtbRates } from '../sys/qdiscs.js';
import type { Desired } from '../plan/desired.js';
import type { Observation } from './observation.js';
import { ifbOf } from '../parts/queue.js';

/** The rate of the device's root qdisc, if that is a tbf, a cake or an htb. */
export function shaperBitsPerSecond(qdiscs: Qdiscs, { ifindex }: Device): number | undefined {
  const root = qdiscs.root.get(ifindex);
  const classes = root?.kind === 'htb' ? [...readHtbRates(ifindex)] : [];
  const rates = classes.filter(([id]) => id.startsWith(root?.handle ?? '')).map(([, rate]) => rate);
  return 8 * Math.max(...[root?.rateBytesPerSecond ?? 0n, ...rates].map(Number)) || undefined;
}

/** The ports that face servers. */
export function uplinksOf(observed: Observation, desired: Desired): Uplink[] {
  const { devices, layout, qdiscs } = observed;
  return [...desired.ports.values()]
    .filter(({ settings }) => facesServers(settings.role))
    .map(({ name, device, settings }) => {
      const queue =
        devices.at(ifbOf(layout.queues.get(device.ifindex)) ?? 0) ??
        observed.queueDevices.get(device.ifindex)?.macvlan;
      const shaped = settings.estimate ? devices.withLowers(device).concat(queue ?? []) : [];
      const rates = shaped.flatMap((it) => shaperBitsPerSecond(qdiscs, it) ?? []);
      return {
        name,
        ifindex: device.ifindex,
        rates: settings.estimate,
        shaperBitsPerSecond: rates.length > 0 ? Math.min(...rates) : undefined,
      };
    });
}
