import type { DatapathPort } from '../../bpf/datapath.js';
import { type Device, framingOf, kindOf } from '../sys/devices.js';
import type { Desired } from './desired.js';
import { canHoldOn } from './hold.js';
import type { Layout } from './layout.js';
import type { Observation } from './observed.js';
import { derivePortId, routerIdentity } from './port-id.js';
import { relayNameFor } from './relay.js';
import { burstBytes } from './shaper-tree.js';
import { obstacleToForwarding } from './xdp-forwarding.js';

/** Which of the optional programs the kernel has accepted. */
export interface Extras {
  canTrackTx(): boolean;
  checksVlan(ifindex: number): boolean;
}

export interface PortEntry extends DatapathPort {
  /** Why a port in mode `xdp-forward` does not forward. */
  readonly forwardingObstacle?: string | undefined;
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
): PortEntry[] {
  const { devices } = observed;
  const router = routerIdentity();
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

  const { program, sleep } = observed.holdEnds;
  const hold =
    program && sleep && observed.layout.hold === 'whole' && desired.layout.hold === 'whole'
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
    const ifbName = layout.queueOf(ifindex);
    const isRelayed = !!ifbName && !layout.redirects.has(ifindex);
    const tree = observed.shaperTrees.get(ifbName ?? '');
    const rate = tree?.paced && tree.rateBytesPerSecond;
    const stack = devices.withLowers(device);
    return {
      ...ingressOf(device),
      name,
      id: settings.id ?? derivePortId(router, name, device),
      mac: framingOf(device) === 'ethernet' ? device.address : undefined,
      queueIfindex: devices.named(ifbName)?.ifindex,
      relayIfindex: isRelayed ? devices.named(relayNameFor(ifindex))?.ifindex : undefined,
      shaper: rate ? { bytesPerSecond: rate, burstBytes: burstBytes(rate) } : undefined,
      hold: stack.every(canHoldOn) ? hold : undefined,
      hookless: isHookless(device),
      overPppoe: stack.some((it) => kindOf(it) === 'ppp' && devices.below(it).length > 0),
      managedBelow: managedBelow(device),
      xdpForwards: wantsForwarding && !forwardingObstacle,
      xdpChecksVlan,
      forwardingObstacle,
      xdpTransmits: !!observed.xdpAbility(ifindex)?.transmits && !losesXdp,
      partialChecksums:
        ['veth', 'tun'].includes(kindOf(device) ?? '') || device.parentbus === 'virtio',
      txTrack: desired.txTracked.has(ifindex) && extras.canTrackTx(),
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
