import type { DatapathPort } from '../../bpf/datapath.js';
import type { PortState } from '../../clock.js';
import type { Desired, Port } from './desired.js';
import { type Device, framingOf, isUp, kindOf } from '../sys/devices.js';
import type { Layout } from './layout.js';
import type { Observation } from './observed.js';
import { derivePortId, routerIdentity } from './port-id.js';
import { warningsFor } from './warnings.js';
import { xdpTransmitters } from '../sys/xdp.js';

/** What the data path must know of each port, given the layout that is in force. */
export function datapathPorts(
  seen: Observation,
  desired: Desired,
  layout: Layout,
  canTrackTx: () => boolean,
): DatapathPort[] {
  const router = routerIdentity();
  const transmitters = xdpTransmitters(seen.devices);
  const isManaged = ({ ifindex }: Device): boolean =>
    desired.ports.has(ifindex) && !!layout.attachment(ifindex, 'egress');

  function managedBelow(device: Device): DatapathPort['managedBelow'] {
    const paths = seen.devices
      .below(device)
      .map((it) => (isManaged(it) ? 'all' : managedBelow(it)));
    if (paths.every((path) => path === 'none')) return 'none';
    return paths.every((path) => path === 'all') ? 'all' : 'some';
  }

  const ports = [...desired.ports.values()].filter(({ device }) => isManaged(device));
  return ports.map(({ name, settings, device }) => {
    const { ifindex } = device;
    const hasXdp = !!layout.attachment(ifindex, 'xdp');
    // Many drivers give up their XDP transmit queues along with the program.
    const losesXdp = hasXdp && !desired.layout.attachment(ifindex, 'xdp');
    return {
      name,
      ifindex,
      id: settings.id ?? derivePortId(router, name, device),
      mac: framingOf(device) === 'ethernet' ? device.address : undefined,
      queueIfindex: seen.devices.named(layout.redirects.get(ifindex))?.ifindex,
      managedBelow: managedBelow(device),
      xdpForwards: hasXdp && settings.mode === 'xdp-forward' && !seen.devices.hasUpper(device),
      xdpTransmits: transmitters.has(ifindex) && !losesXdp,
      partialChecksums: ['veth', 'tun'].includes(kindOf(device) ?? ''),
      txTrack: desired.txTracked.has(ifindex) && canTrackTx(),
    };
  });
}

function missingPart(seen: Observation, desired: Desired, { device }: Port): string | undefined {
  const { ifindex } = device;
  for (const hook of ['ingress', 'egress', 'xdp'] as const) {
    if (desired.layout.attachment(ifindex, hook) && !seen.layout.attachment(ifindex, hook)) {
      return `its ${hook} program is not attached`;
    }
  }
  const ifbName = desired.layout.redirects.get(ifindex);
  if (ifbName === undefined) return undefined;
  const ifb = seen.devices.named(ifbName);
  if (!ifb || !isUp(ifb)) return `its queue device ${ifbName} is down or gone`;
  if (seen.layout.redirects.get(ifindex) !== ifbName) return `it has no redirect to ${ifbName}`;
  return undefined;
}

export function portStates(
  seen: Observation,
  desired: Desired,
  configured: readonly DatapathPort[],
  repairs: ReadonlyMap<string, number> = new Map(),
): Map<string, PortState> {
  const byIndex = new Map(configured.map((entry) => [entry.ifindex, entry]));
  const forwarders = configured.filter(({ xdpForwards }) => xdpForwards).length;
  const roles = new Set([...desired.settings.ports.values()].map(({ role }) => role));
  if (desired.settings.awareServers.length > 0) roles.add('servers');
  const { protocols } = desired.settings;
  const states = new Map<string, PortState>();
  for (const name of desired.settings.ports.keys()) {
    const ifindex = seen.devices.named(name)?.ifindex;
    const port = desired.ports.get(ifindex ?? 0);
    const entry = byIndex.get(ifindex ?? 0);
    const missing = port && missingPart(seen, desired, port);
    const problem = desired.problems.get(name)?.reason ?? missing;
    const ifb = seen.devices.at(entry?.queueIfindex ?? 0);
    const qdisc = ifb && seen.qdiscs.root.get(ifb.ifindex);
    states.set(name, {
      attached: problem === undefined,
      problem,
      repairs: repairs.get(name) ?? 0,
      ifindex,
      id: entry?.id,
      queue: ifb && { device: ifb.ifname, qdisc: qdisc?.kind ?? 'none' },
      warnings:
        port && entry
          ? warningsFor({ seen, port, entry, byIndex, forwarders, roles, protocols })
          : [],
    });
  }
  return states;
}
