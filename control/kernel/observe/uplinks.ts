import type { Uplink } from '../../excess/tracker.js';
import { facesServers, type PortSettings } from '../../settings.js';
import type { Shaper } from '../../warnings/beyond.js';
import type { Desired } from '../plan/desired.js';
import { DELAYING_QDISCS } from '../plan/warnings.js';
import { type Device, isTun } from '../sys/devices.js';
import type { Observation } from './observation.js';

const shaperOf = (isOurs: boolean, isTheirs: boolean): Shaper =>
  isOurs ? 'ntptc' : isTheirs ? 'operator' : 'nobody';

/**
 * A translator's packets come back and leave by the real uplink. So what lies beyond its tun device
 * is this router again, whose holds would look like a queue, and a shaper there would be no cure.
 * Only a queue or an estimate shows that such a device is a link, as that of a VPN is.
 */
const leadsBack = (device: Device, settings: PortSettings): boolean =>
  isTun(device) &&
  settings.role === 'both' &&
  !(settings.queue ?? settings.ingressBitsPerSecond ?? settings.estimate);

/** The ports that face servers across a link. */
export function uplinksOf(observed: Observation, desired: Desired): Uplink[] {
  return [...desired.ports.values()]
    .filter(({ device, settings }) => facesServers(settings.role) && !leadsBack(device, settings))
    .map(({ name, device, settings: { queue, ingressBitsPerSecond, estimate } }) => {
      const stack = observed.devices.withLowers(device).map(({ ifindex }) => ifindex);
      const kinds = stack.map((it) => observed.qdiscs.root.get(it)?.kind ?? '');
      const hasRate = !!queue && 'rateBitsPerSecond' in queue;
      return {
        name,
        ifindex: device.ifindex,
        estimates: !!estimate,
        up: shaperOf(hasRate, !!queue || kinds.some((it) => DELAYING_QDISCS.includes(it))),
        down: shaperOf(
          !!ingressBitsPerSecond,
          stack.some((it) => observed.redirectsToIfb(it, 'ingress')),
        ),
      };
    });
}
