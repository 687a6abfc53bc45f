import type { Uplink } from '../../excess/tracker.js';
import { facesServers } from '../../settings.js';
import type { Shaper } from '../../warnings/beyond.js';
import type { Desired } from '../plan/desired.js';
import { DELAYING_QDISCS } from '../plan/warnings.js';
import type { Observation } from './observation.js';

const shaperOf = (isOurs: boolean, isTheirs: boolean): Shaper =>
  isOurs ? 'ntptc' : isTheirs ? 'operator' : 'nobody';

/** The ports that face servers. */
export function uplinksOf(observed: Observation, desired: Desired): Uplink[] {
  return [...desired.ports.values()]
    .filter(({ settings }) => facesServers(settings.role))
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
