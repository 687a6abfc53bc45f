import type { Namespace } from '../namespace.js';

/** Above the indexes that the kernel hands out by itself in a small namespace. */
const FIRST_IFINDEX = 1000;

const ETHTOOL_FEATURES = {
  txChecksum: 'tx',
  rxChecksum: 'rx',
  tso: 'tso',
  gso: 'gso',
  gro: 'gro',
  udpGroForwarding: 'rx-udp-gro-forwarding',
  udpSegmentation: 'tx-udp-segmentation',
  txVlan: 'txvlan',
  rxVlan: 'rxvlan',
} as const;

/** A feature that is left out keeps its state. A veth starts with all on but the two for GRO. */
export type Offloads = { readonly [Feature in keyof typeof ETHTOOL_FEATURES]?: boolean };

export interface Device {
  readonly ns: Namespace;
  readonly name: string;
  readonly ifindex: number;
  readonly mac: string;
}

export interface LinkOptions {
  readonly mtu?: number;
  /** Transmit and receive queues at each end. */
  readonly queues?: number;
  /** For both ends. */
  readonly offloads?: Offloads;
}

export function setOffloads({ ns, name }: Pick<Device, 'ns' | 'name'>, offloads: Offloads): void {
  const args = Object.entries(ETHTOOL_FEATURES).flatMap(([key, feature]) => {
    const on = offloads[key as keyof Offloads];
    return on === undefined ? [] : [feature, on ? 'on' : 'off'];
  });
  if (args.length > 0) ns.run('ethtool', '-K', name, ...args);
}

/** Joins two namespaces with a veth pair that is up and has no addresses. */
export function addVeth(
  near: readonly [ns: Namespace, name: string],
  far: readonly [ns: Namespace, name: string],
  { mtu = 1500, queues, offloads = {} }: LinkOptions = {},
): [Device, Device] {
  const [a, b] = [planDevice(...near), planDevice(...far)];
  const describe = ({ name, ifindex, mac }: Device): string =>
    `name ${name} index ${ifindex} address ${mac} mtu ${mtu}` +
    (queues ? ` numtxqueues ${queues} numrxqueues ${queues}` : '');
  a.ns.ip(
    `link add ${describe(a)} type veth peer ${describe(b)} netns ${b.ns.name}`,
    `link set dev ${a.name} up`,
  );
  b.ns.ip(`link set dev ${b.name} up`);
  for (const device of [a, b]) setOffloads(device, offloads);
  return [a, b];
}

/** Makes an IFB device that is up. */
export function addIfb(ns: Namespace, name: string): Pick<Device, 'ns' | 'name'> {
  ns.ip(`link add ${name} type ifb`, `link set ${name} up`);
  return { ns, name };
}

function planDevice(ns: Namespace, name: string): Device {
  const serial = ns.lab.nextSerial();
  const mac = `02:00:00:00:${serial.toString(16).padStart(4, '0').replace(/^../, '$&:')}`;
  // When both ends have the same index, the kernel takes up to a second to notice the carrier.
  return { ns, name, mac, ifindex: FIRST_IFINDEX + serial };
}
