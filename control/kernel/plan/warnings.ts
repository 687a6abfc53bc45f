import type { Direction } from '../../bpf/links.js';
import { isTwoStep, facesClients, facesServers } from '../../settings.js';
import { type Device, kindOf } from '../sys/devices.js';
import { lostToIngressQdisc, shutOutShapers } from '../compat/warnings.js';
import { obstaclesToDetours, othersOnHook, stopsQueue } from './detours.js';
import { DIRECTIONS } from '../parts/layout.js';
import { neighbourWarnings } from './neighbour-warnings.js';
import { ifbOf, ingressQueueOf, macvlanNameFor } from '../parts/queue.js';
import { doubtsAboutRates } from '../../config/doubts.js';
import { obstacleToIngressQueue } from './ingress-queue.js';
import type { Subject } from './subject.js';
import { warning, type Warning } from '../../warnings/index.js';

/** Qdiscs that hold packets back even when the link is free. */
export const DELAYING_QDISCS = ['tbf', 'htb', 'hfsc', 'cake', 'netem', 'cbs', 'taprio'];

export function warningsFor(subject: Subject): Warning[] {
  return [
    ...detourWarnings(subject),
    ...ingressQueueWarnings(subject),
    ...doubtsAboutRates(subject.port.name, subject.port.settings),
    ...lostToIngressQdisc(subject),
    ...unqueuedTraffic(subject),
    ...uncountedQueues(subject, subject.port.device),
    ...queueWarnings(subject),
    ...stackWarnings(subject),
    ...roleWarnings(subject),
    ...neighbourWarnings(subject),
    ...shutOutShapers(subject),
    ...xdpWarnings(subject),
    ...DIRECTIONS.flatMap((direction) => shadowWarnings(subject, direction)),
  ];
}

function detourWarnings({ desired, port, entry, byIndex, observed }: Subject): Warning[] {
  const obstacles = obstaclesToDetours(observed, desired.layout, port.device);
  if (obstacles.length === 0) return [];
  // A response is held at the lowest port on its way.
  const leadsToClients = [...desired.ports.values()].some(
    ({ device, settings }) =>
      facesClients(settings.role) &&
      byIndex.has(device.ifindex) &&
      observed.devices.withLowers(device).includes(port.device),
  );
  const mayHold = desired.layout.hold === 'whole' && entry.managedBelow !== 'all';
  const held = [
    ...(desired.settings.hold && leadsToClients ? ['response'] : []),
    ...(isTwoStep(desired.settings) ? ['Follow_Up'] : []),
  ].join(' or ');
  return obstacles.flatMap((obstacle) => {
    const losesQueue = stopsQueue(obstacle, desired.layout.queues.get(entry.ifindex));
    const lost = [
      ...(losesQueue ? [`the queue of ${port.name} is off`] : []),
      ...(mayHold && held && obstacle.stopsHolds ? [`no ${held} is held on ${port.name}`] : []),
    ].join(', and ');
    return lost ? [obstacle.explain(lost)] : [];
  });
}

function ingressQueueWarnings({
  observed,
  desired: { layout },
  port: { device },
}: Subject): Warning[] {
  if (!layout.queues.has(ingressQueueOf(device.ifindex))) return [];
  const obstacle = obstacleToIngressQueue(observed, layout, device);
  if (obstacle) return [obstacle];
  return observed.facts.unsteered.has(device.ifindex)
    ? [warning('ingress_without_rps', device.ifname)]
    : [];
}

function unqueuedTraffic({ observed, port, entry }: Subject): Warning[] {
  if (!entry.queue) return [];
  const own = warning('own_packets_unqueued', port.name);
  const fromIfbs = observed.devices.above(port.device).flatMap(({ ifindex, ifname }) => {
    const ifb = observed.devices.at(ifbOf(observed.layout.queues.get(ifindex)) ?? 0);
    return [...observed.ifbsFedBy(ifindex, 'egress'), ...(ifb ? [ifb] : [])].map((it) =>
      warning('ifb_before_queue', port.name, ifname, it.ifname),
    );
  });
  return [...(entry.queue.sparesSockets ? [own] : []), ...fromIfbs];
}

function uncountedQueues(subject: Subject, device: Device): Warning[] {
  const { observed, port, entry, byIndex } = subject;
  // On a tracked `servers` port, an NTP request's wait in the qdisc is added to the correction that
  // is stored for its response. Nothing is stored for one-step PTP, so its wait stays uncounted.
  const countsRequests = entry.txTrack && facesServers(port.settings.role);
  const { settings } = subject.desired;
  if (countsRequests && !settings.protocols.ptp) return [];
  if (entry.txTrack && isTwoStep(settings) && !facesClients(port.settings.role)) return [];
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
  const qdisc = `the ${kind} qdisc of ${device.ifname}`;
  return [warning('qdisc_uncounted', port.name, qdisc, countsRequests, hasQueue), ...further];
}

function queueWarnings({ observed, port, entry: { ifindex, queue } }: Subject): Warning[] {
  if (!queue) return [];
  const ifb = observed.devices.at(queue.ifbIfindex ?? 0);
  const warnings = observed
    .ifbsFedBy(ifindex, 'egress')
    .map(({ ifname }) => warning('ifb_after_queue', port.name, ifname));
  if (ifb && observed.qdiscs.root.get(ifb.ifindex)?.isDefault)
    warnings.push(warning('queue_without_shaper', ifb.ifname));
  if (observed.shaperTrees.get(ifindex)?.paced === false)
    warnings.push(warning('queue_without_htb', macvlanNameFor(ifindex)));
  return warnings;
}

function stackWarnings({ port, entry, desired }: Subject): Warning[] {
  // A role is about the packets that are routed to and from the bridge.
  const wantsBridged = port.settings.role === 'transit' || desired.settings.protocols.ptp;
  if (wantsBridged && entry.managedBelow === 'none' && kindOf(port.device) === 'bridge')
    return [warning('bridged_frames', port.name)];
  return entry.managedBelow === 'some' ? [warning('some_lowers_unmanaged', port.name)] : [];
}

function roleWarnings({
  port,
  hasServers,
  desired: { holdRefusal, settings },
}: Subject): Warning[] {
  const hasClients = facesClients(port.settings.role);
  const lacksHold = holdRefusal !== undefined && (hasClients || isTwoStep(settings));
  return [
    ...(hasClients && !hasServers ? [warning('no_servers_port')] : []),
    ...(lacksHold ? [warning('hold_device_refused', holdRefusal)] : []),
  ];
}

function xdpWarnings({ port, entry, forwarders }: Subject): Warning[] {
  const forwarding = entry.xdpForwards ? warning('xdp_bypasses_stack') : entry.forwardingObstacle;
  const isTarget = entry.xdpTransmits || port.settings.role !== 'transit';
  const isMissed = !isTarget && forwarders > Number(entry.xdpForwards);
  return [...(forwarding ? [forwarding] : []), ...(isMissed ? [warning('xdp_no_transmit')] : [])];
}

function shadowWarnings({ observed, desired, entry }: Subject, direction: Direction): Warning[] {
  if (entry.hookless && direction === 'egress') return [];
  const [ahead] = othersOnHook(observed, desired.layout, entry.ifindex, direction).before;
  return ahead ? [warning('program_ahead', direction, ahead)] : [];
}
