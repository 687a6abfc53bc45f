import type { DatapathPort } from '../../bpf/datapath.js';
import type { DeviceEntry } from '../../bpf/device-table.js';
import type { DatapathQueue } from '../../bpf/port-entry.js';
import { type Device, framingOf, kindOf } from '../sys/devices.js';
import type { Desired } from './desired.js';
import { mayMatchSockets, obstaclesToDetours, stopsQueue } from './detours.js';
import { canHoldOn } from '../parts/hold.js';
import type { Layout } from '../parts/layout.js';
import type { Observation } from '../observe/observation.js';
import { derivePortId } from './port-id.js';
import {
  canServeAs,
  ifbOf,
  ingressQueueOf,
  isIngressQueue,
  portOfQueue,
  type Queue,
  type QueueId,
  queueOf,
} from '../parts/queue.js';
import { obstacleToIngressQueue } from './ingress-queue.js';
import { NO_DETOURS } from './step.js';
import { obstacleToForwarding } from './xdp-forwarding.js';
import type { Settings } from '../../settings.js';
import type { Warning } from '../../warnings/index.js';

/** Which of the optional programs the kernel has accepted. */
export interface Extras {
  readonly canTrackTx: boolean;
  checksVlan(ifindex: number): boolean;
}

/** What the kernel is likely to accept, for a process that loads no programs. */
export const expectedExtras = ({ facts: { machine, xdp } }: Observation): Extras => ({
  canTrackTx: machine.hasBtf,
  checksVlan: (ifindex) => machine.hasBtf && !!xdp.get(ifindex)?.showsVlanTag,
});

export interface PortEntry extends DatapathPort {
  /** Why a port in mode `xdp-forward` does not forward. */
  readonly forwardingObstacle?: Warning | undefined;
}

const UNDERLAY = {
  isUnderlay: true,
  id: 0,
  managedBelow: 'none',
  xdpForwards: false,
  xdpTransmits: false,
  partialChecksums: false,
  txTrack: false,
} as const;

/** What the data path must know of each port, given the layout that is in force. */
export function datapathPorts(
  observed: Observation,
  desired: Desired,
  layout: Layout,
  extras: Extras,
  without = NO_DETOURS,
): PortEntry[] {
  const { devices } = observed;
  const router = observed.facts.machine.identity;
  const hasHook = ({ ifindex }: Device, hook: 'ingress' | 'egress'): boolean =>
    !!desired.layout.attachment(ifindex, hook) && !!layout.attachment(ifindex, hook);
  const isHookless = ({ ifindex }: Device): boolean =>
    !desired.layout.attachment(ifindex, 'egress');

  function managedBelow(device: Device): DatapathPort['managedBelow'] {
    const paths = devices
      .below(device)
      .map((it) => (hasHook(it, 'egress') ? 'all' : managedBelow(it)));
    if (paths.every((path) => path === 'none')) return 'none';
    return paths.every((path) => path === 'all') && !devices.mayMissLowers(device) ? 'all' : 'some';
  }

  const ingressOf = (
    device: Device,
  ): Pick<DatapathPort, 'ifindex' | 'endsIngress' | 'timedBelow' | 'shapedBelowRole'> => ({
    ifindex: device.ifindex,
    endsIngress: desired.bypasses.get(device.ifindex)?.via === 'program',
    timedBelow: devices.withLowers(device).some((it) => it !== device && hasHook(it, 'ingress')),
    shapedBelowRole: desired.shapedBelowRole.has(device.ifindex),
  });

  function usableQueue(
    device: Device,
    id: QueueId,
    isStopped: (wanted: Queue) => boolean,
  ): DatapathQueue | undefined {
    const wanted = desired.layout.queues.get(id);
    if (typeof wanted !== 'object' || !canServeAs(layout.queues.get(id), wanted)) return undefined;
    if (without.queues.includes(id) || isStopped(wanted)) return undefined;
    const ifbIfindex = ifbOf(wanted);
    const [found, tree] = [observed.queueDevices.get(id), observed.shaperTrees.get(id)];
    return {
      // `ntptc doctor` and `ntptc plan` ask about a queue that has yet to be made.
      macvlanIfindex: found?.macvlan?.ifindex ?? 0,
      relayIfindex: found?.relay.ifindex ?? 0,
      ifbIfindex,
      bytesPerSecond: tree?.paced ? tree.rate.rateBytesPerSecond : undefined,
      framingOctets: tree?.rate.overhead,
      // An IFB gets a clone with no socket.
      sparesSockets: !!ifbIfindex && mayMatchSockets(observed, desired.layout, device),
    };
  }

  const { program, sleep } = observed.holdEnds;
  const isWhole = observed.layout.hold === 'whole' && desired.layout.hold === 'whole';
  const hold =
    program && sleep && isWhole && !without.hold
      ? { ifindex: program.ifindex, sleepIfindex: sleep.ifindex }
      : undefined;

  const attached = [...desired.ports.values()].filter(({ device }) =>
    hasHook(device, isHookless(device) ? 'ingress' : 'egress'),
  );
  const ports = attached.map(({ name, settings, device }): PortEntry => {
    const { ifindex } = device;
    const hasXdp = !!layout.attachment(ifindex, 'xdp');
    // Many drivers give up their XDP transmit queues along with the program.
    const losesXdp = hasXdp && !desired.layout.attachment(ifindex, 'xdp');
    const wantsForwarding = hasXdp && settings.mode === 'xdp-forward';
    const xdpChecksVlan = wantsForwarding && extras.checksVlan(ifindex);
    const forwardingObstacle = wantsForwarding
      ? obstacleToForwarding(observed, device, xdpChecksVlan)
      : undefined;
    const detourObstacles = obstaclesToDetours(observed, desired.layout, device);
    const stack = devices.withLowers(device);
    const master = devices.named(device.master);
    return {
      ...ingressOf(device),
      name,
      id: settings.id ?? derivePortId(router, name, device),
      mac: framingOf(device) === 'ethernet' ? device.address : undefined,
      queue: usableQueue(device, ifindex, (wanted) =>
        detourObstacles.some((it) => stopsQueue(it, wanted)),
      ),
      ingressQueue: usableQueue(
        device,
        ingressQueueOf(ifindex),
        () => !!obstacleToIngressQueue(observed, desired.layout, device),
      ),
      hold:
        stack.every(canHoldOn) && !detourObstacles.some((it) => it.stopsHolds) ? hold : undefined,
      bondIfindex:
        master && ['bond', 'team'].includes(kindOf(master) ?? '') ? master.ifindex : undefined,
      isSwitchMember: !!master && !!device.phys_switch_id,
      hookless: isHookless(device),
      overPppoe: stack.some((it) => kindOf(it) === 'ppp' && devices.below(it).length > 0),
      managedBelow: managedBelow(device),
      xdpForwards: wantsForwarding && !forwardingObstacle,
      xdpChecksVlan,
      forwardingObstacle,
      xdpTransmits: !!observed.facts.xdp.get(ifindex)?.transmits && !losesXdp,
      partialChecksums:
        ['veth', 'tun'].includes(kindOf(device) ?? '') || device.parentbus === 'virtio',
      txTrack: desired.txTracked.has(ifindex) && extras.canTrackTx,
    };
  });
  const underlays = [...desired.underlays.values()].filter(({ device }) =>
    hasHook(device, 'ingress'),
  );
  return [
    ...ports,
    ...underlays.map(({ name, device }) => ({ ...UNDERLAY, ...ingressOf(device), name })),
  ];
}

/** What the data path must know of every device. */
function datapathDevices({ devices, owner }: Observation): DeviceEntry[] {
  return devices.all.map((device) => ({
    ifindex: device.ifindex,
    isIfb: kindOf(device) === 'ifb',
    ...(owner.ownsRelay(device) && {
      relay: {
        portIfindex: portOfQueue(queueOf(device)),
        servesIngress: isIngressQueue(queueOf(device)),
        macvlanAddress: owner.macvlanAddress,
      },
    }),
  }));
}

/** All that the daemon writes to the maps, and the settings that it comes from. */
export interface MapContents {
  readonly configured: Settings;
  /** With the interfaces that match in place of each pattern. */
  readonly settings: Settings;
  readonly ports: readonly PortEntry[];
  readonly devices: readonly DeviceEntry[];
}

/** Only what is in the kernel now is named. */
export function mapContents(
  observed: Observation,
  desired: Desired,
  extras: Extras,
  without = NO_DETOURS,
): MapContents {
  const ports = datapathPorts(observed, desired, observed.layout, extras, without);
  const { configured, settings } = desired;
  return { configured, settings, ports, devices: datapathDevices(observed) };
}
