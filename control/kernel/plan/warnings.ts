import type { Direction } from '../../bpf/links.js';
import { facesClients, facesServers } from '../../settings.js';
import { type Device, kindOf } from '../sys/devices.js';
import { lostToIngressQdisc, shutOutShapers } from '../compat/warnings.js';
import type { PortEntry } from './datapath-ports.js';
import type { Desired, Port } from './desired.js';
import { othersOnHook, stopsQueue } from './detours.js';
import { DIRECTIONS } from '../parts/layout.js';
import { neighbourWarnings } from './neighbour-warnings.js';
import { ifbOf, macvlanNameFor } from '../parts/queue.js';
import type { Observation } from '../observe/observation.js';

export interface Subject {
  readonly observed: Observation;
  readonly desired: Desired;
  readonly port: Port;
  readonly entry: PortEntry;
  /** Every attached device, by ifindex. */
  readonly byIndex: ReadonlyMap<number, PortEntry>;
  /** How many ports forward in XDP. */
  readonly forwarders: number;
  /** Some port faces servers, or `awareServers` lists some. */
  readonly hasServers: boolean;
  /** The operator's IFBs that have a shaper, but get no traffic. */
  readonly unfed: readonly Device[];
}

/** Qdiscs that hold packets back even when the link is free. */
export const DELAYING_QDISCS = ['tbf', 'htb', 'hfsc', 'cake', 'netem', 'cbs', 'taprio'];

export function warningsFor(subject: Subject): string[] {
  return [
    ...uncountedQueues(subject, subject.port.device),
    ...queueWarnings(subject),
    ...stackWarnings(subject),
    ...roleWarnings(subject),
    ...holdWarnings(subject),
    ...neighbourWarnings(subject),
    ...shutOutShapers(subject),
    ...xdpWarnings(subject),
    ...DIRECTIONS.flatMap((direction) => shadowWarnings(subject, direction)),
  ];
}

/** What is switched off on the port, since it would do harm there. */
export function givenUpWarnings(subject: Subject): string[] {
  return [...detourWarnings(subject), ...lostToIngressQdisc(subject), ...unqueuedTraffic(subject)];
}

function detourWarnings({ desired, port, entry, byIndex, observed }: Subject): string[] {
  if (!entry.detourObstacles?.length) return [];
  // A response is held at the lowest port on its way.
  const leadsToClients = [...desired.ports.values()].some(
    ({ device, settings }) =>
      facesClients(settings.role) &&
      byIndex.has(device.ifindex) &&
      observed.devices.withLowers(device).includes(port.device),
  );
  const holds = desired.layout.hold === 'whole' && leadsToClients && entry.managedBelow !== 'all';
  return entry.detourObstacles.flatMap((obstacle) => {
    const losesQueue = stopsQueue(obstacle, desired.layout.queues.get(entry.ifindex));
    const lost = [
      ...(losesQueue ? [`the queue of ${port.name} is off`] : []),
      ...(holds && obstacle.stopsHolds ? [`no response is held on ${port.name}`] : []),
    ].join(', and ');
    return lost
      ? [`${lost.replace(/^./, (it) => it.toUpperCase())}, because ${obstacle.reason}.`]
      : [];
  });
}

function unqueuedTraffic({ observed, port, entry }: Subject): string[] {
  if (!entry.queue) return [];
  const own =
    `The router's own packets go round the queue of ${port.name}, since its IFB would hide their ` +
    'socket from the filters and devices that come after it; give the queue a rate instead.';
  const fromIfbs = observed.devices.above(port.device).flatMap(({ ifindex, ifname }) => {
    const ifb = observed.devices.at(ifbOf(observed.layout.queues.get(ifindex)) ?? 0);
    return [...observed.ifbsFedBy(ifindex, 'egress'), ...(ifb ? [ifb] : [])].map(
      (it) =>
        `What ${ifname} sends through ${it.ifname} goes round the queue of ${port.name}, since ` +
        'queueing a packet from an IFB could make it circle; shape in one place only.',
    );
  });
  return [...(entry.queue.sparesSockets ? [own] : []), ...fromIfbs];
}

function uncountedQueues(subject: Subject, device: Device): string[] {
  const { observed, port, entry, byIndex } = subject;
  // On a tracked `servers` port, an NTP request's wait in the qdisc is added to the correction that
  // is stored for its response. Nothing is stored for PTP, so its wait stays uncounted.
  const countsRequests = entry.txTrack && facesServers(port.settings.role);
  if (countsRequests && !subject.desired.settings.protocols.ptp) return [];
  const tunnelled = observed.devices.boundTo(device);
  const further = observed.devices
    .below(device)
    .filter(({ ifindex }) => byIndex.get(ifindex)?.isUnderlay ?? !byIndex.has(ifindex))
    .concat(tunnelled ?? [])
    .flatMap((lower) => uncountedQueues(subject, lower));
  const { root, children } = observed.qdiscs;
  // A shaper can be below the root, as on each transmit queue of an mq.
  const kinds = [root.get(device.ifindex), ...(children.get(device.ifindex)?.values() ?? [])].map(
    (it) => it?.kind ?? 'noqueue',
  );
  const shaper = kinds.find((it) => DELAYING_QDISCS.includes(it));
  const kind = shaper ?? kinds[0];
  const hasQueue = entry.queue !== undefined;
  // Behind our queue, a qdisc that does not shape stays empty. If all devices below are ports, they
  // read the clock after this qdisc, so its delay is counted.
  // Where the wait in such a qdisc is measured, the monitor warns only if it proves long.
  const harmless = entry.managedBelow === 'all' || ((hasQueue || entry.txTrack) && !shaper);
  if (kind === 'noqueue' || harmless) return further;
  const remedy = hasQueue
    ? 'remove it, since the queue of the port does the shaping'
    : `give ${port.name} a queue: a rate just under that of the link, or an IFB device that holds the qdisc`;
  const fault = countsRequests ? 'is not counted for PTP' : 'is not counted';
  return [`Delay in the ${kind} qdisc of ${device.ifname} ${fault}; ${remedy}.`, ...further];
}

function queueWarnings({ observed, port, entry: { ifindex, queue } }: Subject): string[] {
  if (!queue) return [];
  const ifb = observed.devices.at(queue.ifbIfindex ?? 0);
  const warnings = observed
    .ifbsFedBy(ifindex, 'egress')
    .map(
      ({ ifname }) =>
        `A filter sends packets through ${ifname} after the queue of ${port.name}, so delay there ` +
        `is not counted; remove that filter, and name ${ifname} in queue.device if it is to shape.`,
    );
  if (ifb && observed.qdiscs.root.get(ifb.ifindex)?.isDefault) {
    warnings.push(
      `${ifb.ifname} has no shaper, so packets queue later, where the delay is not counted; ` +
        'give it a qdisc with a rate just under that of the link.',
    );
  }
  if (observed.shaperTrees.get(ifindex)?.paced === false) {
    warnings.push(
      `${macvlanNameFor(ifindex)} has no htb, so timing packets do not go first and may wait in the modem, ` +
        'where the delay is not counted; install the sch_htb module and restart ntptc.',
    );
  }
  return warnings;
}

function stackWarnings({ port, entry, desired }: Subject): string[] {
  // A role is about the packets that are routed to and from the bridge.
  const wantsBridged = port.settings.role === 'transit' || desired.settings.protocols.ptp;
  if (wantsBridged && entry.managedBelow === 'none' && kindOf(port.device) === 'bridge') {
    return [
      `Frames bridged between the members of ${port.name} never cross it, so only routed packets ` +
        'are corrected; make ports of the members to correct the rest.',
    ];
  }
  if (entry.managedBelow !== 'some') return [];
  return [
    `Only some of the devices below ${port.name} are ports, so their queues may go uncounted; ` +
      'make ports of all of them or of none.',
  ];
}

function roleWarnings({ port, hasServers }: Subject): string[] {
  if (!facesClients(port.settings.role) || hasServers) return [];
  return [
    'Stock clients gain nothing yet; give the role "servers" to the port that leads to their ' +
      'servers, or list the servers in awareServers.',
  ];
}

function holdWarnings({ port: { settings }, desired: { holdRefusal } }: Subject): string[] {
  if (holdRefusal === undefined || !facesClients(settings.role)) return [];
  return [
    'Authenticated clients gain nothing, ' +
      `because the kernel refused the hold device (${holdRefusal}); ` +
      'install the veth and sch_htb modules, or set "hold: false".',
  ];
}

function xdpWarnings({ port, entry, forwarders }: Subject): string[] {
  const warnings: string[] = [];
  if (entry.xdpForwards) {
    warnings.push(
      'Timing packets that arrive here are forwarded in XDP and bypass netfilter, NAT and qdiscs; ' +
        'use mode "xdp" if those must see them.',
    );
  } else if (entry.forwardingObstacle) {
    warnings.push(`The port acts as in mode "xdp", because ${entry.forwardingObstacle}.`);
  }
  const isTarget = entry.xdpTransmits || port.settings.role !== 'transit';
  if (!isTarget && forwarders > Number(entry.xdpForwards)) {
    warnings.push(
      'The device is not known to transmit XDP frames, so timing packets for it go through the ' +
        'stack and its queue; most cards need mode "xdp" for that, and a veth needs GRO on its peer.',
    );
  }
  return warnings;
}

function shadowWarnings({ observed, desired, entry }: Subject, direction: Direction): string[] {
  if (entry.hookless && direction === 'egress') return [];
  const ahead = othersOnHook(observed, desired.layout, entry.ifindex, direction).before;
  if (ahead.length === 0) return [];
  return [
    `At ${direction}, ${ahead[0]} runs before ntptc, and packets that it accepts or redirects ` +
      'are not corrected; move it later, or end it with "continue" (TC_ACT_UNSPEC).',
  ];
}
