import type { DatapathPort } from '../../bpf/datapath.js';
import { type Device, framingOf, kindOf } from '../sys/devices.js';
import { xdpTransmitters } from '../sys/xdp.js';
import type { Desired } from './desired.js';
import { canHoldOn } from './hold.js';
import type { Layout } from './layout.js';
import type { Observation } from './observed.js';
import { derivePortId, routerIdentity } from './port-id.js';
import { burstBytes } from './shaper-tree.js';

/** What the data path must know of each port, given the layout that is in force. */
export function datapathPorts(
  observed: Observation,
  desired: Desired,
  layout: Layout,
  canTrackTx: () => boolean,
): DatapathPort[] {
  const router = routerIdentity();
  const transmitters = xdpTransmitters(observed.devices);
  const isManaged = ({ ifindex }: Device): boolean =>
    desired.ports.has(ifindex) && !!layout.attachment(ifindex, 'egress');

  function managedBelow(device: Device): DatapathPort['managedBelow'] {
    const paths = observed.devices
      .below(device)
      .map((it) => (isManaged(it) ? 'all' : managedBelow(it)));
    if (paths.every((path) => path === 'none')) return 'none';
    return paths.every((path) => path === 'all') ? 'all' : 'some';
  }

  const { program, sleep } = observed.holdEnds;
  const hold =
    program && sleep && observed.layout.hold === 'whole' && desired.layout.hold === 'whole'
      ? { ifindex: program.ifindex, sleepIfindex: sleep.ifindex }
      : undefined;

  const ports = [...desired.ports.values()].filter(({ device }) => isManaged(device));
  return ports.map(({ name, settings, device }) => {
    const { ifindex } = device;
    const hasXdp = !!layout.attachment(ifindex, 'xdp');
    // Many drivers give up their XDP transmit queues along with the program.
    const losesXdp = hasXdp && !desired.layout.attachment(ifindex, 'xdp');
    const ifbName = layout.redirects.get(ifindex);
    const tree = observed.shaperTrees.get(ifbName ?? '');
    const rate = tree?.paced && tree.rateBytesPerSecond;
    return {
      name,
      ifindex,
      id: settings.id ?? derivePortId(router, name, device),
      mac: framingOf(device) === 'ethernet' ? device.address : undefined,
      queueIfindex: observed.devices.named(ifbName)?.ifindex,
      shaper: rate ? { bytesPerSecond: rate, burstBytes: burstBytes(rate) } : undefined,
      hold: observed.devices.withLowers(device).every(canHoldOn) ? hold : undefined,
      endsIngress: desired.bypasses.get(ifindex)?.via === 'program',
      managedBelow: managedBelow(device),
      xdpForwards: hasXdp && settings.mode === 'xdp-forward' && !observed.devices.hasUpper(device),
      xdpTransmits: transmitters.has(ifindex) && !losesXdp,
      partialChecksums: ['veth', 'tun'].includes(kindOf(device) ?? ''),
      txTrack: desired.txTracked.has(ifindex) && canTrackTx(),
    };
  });
}
