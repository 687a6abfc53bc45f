// The warnings about other software on a port: download shapers and flowtables.
import type { Device } from '../sys/devices.js';
import type { Subject } from './subject.js';
import { warning, type Warning } from '../../warnings/index.js';

export function neighbourWarnings(subject: Subject): Warning[] {
  const stack = subject.observed.devices.withLowers(subject.port.device);
  return [
    ...stack.flatMap((device) => [
      ...bypassWarnings(subject, device),
      ...tunnelWarnings(subject, device),
    ]),
    ...flowtableWarnings(subject, stack.slice(1)),
  ];
}

function bypassWarnings({ observed, desired }: Subject, { ifindex }: Device): Warning[] {
  const bypass = desired.bypasses.get(ifindex);
  if (bypass?.via === 'nothing') return [bypass.obstacle];
  const isMissing =
    bypass?.via === 'filter' &&
    observed.layout.attachment(ifindex, 'ingress') &&
    !observed.layout.bypasses.has(ifindex);
  return isMissing ? [warning('bypass_refused', bypass.preference)] : [];
}

function tunnelWarnings({ observed }: Subject, device: Device): Warning[] {
  const bound = observed.devices.boundTo(device);
  return (bound ? observed.devices.withLowers(bound) : [])
    .filter(({ ifindex }) => observed.redirectsToIfb(ifindex, 'ingress'))
    .map(({ ifname }) => warning('shaper_below_tunnel', device.ifname, ifname));
}

function flowtableWarnings(
  { observed, desired, port }: Subject,
  lowers: readonly Device[],
): Warning[] {
  return observed.facts.flowtables
    .filter(({ devices }) => lowers.some(({ ifname }) => devices.includes(ifname)))
    .map(({ name }) =>
      warning('flowtable', port.name, name, [...desired.settings.ntpPorts, 319].join(', ')),
    );
}
