import { isDeepStrictEqual } from 'node:util';
import { words } from './map.js';
import type { BpfObject } from './object.js';

export interface DeviceEntry {
  readonly ifindex: number;
  readonly isIfb: boolean;
  /** Set if the device is the relay of a port's queue. */
  readonly relay?: {
    readonly portIfindex: number;
    readonly servesIngress: boolean;
    readonly macvlanAddress: string;
  };
}

/** Tells the data path which devices exist, and which of them are IFBs or relays. */
export class DeviceTable {
  private written: readonly DeviceEntry[] | undefined;

  constructor(private readonly object: BpfObject) {}

  /** If the map cannot hold all, relays go first. Packets from a device left out are not queued. */
  replace(devices: readonly DeviceEntry[]): void {
    if (isDeepStrictEqual(devices, this.written)) return;
    this.written = undefined;
    const [map, layout] = [this.object.map('devices'), this.object.btf.struct('device')];
    const listed = devices
      .toSorted((a, b) => Number(!a.relay) - Number(!b.relay))
      .slice(0, map.shape.maxEntries);
    map.retain(listed.map(({ ifindex }) => words(ifindex)));
    for (const { ifindex, isIfb, relay } of listed) {
      const value = layout.encode({
        is_ifb: Number(isIfb),
        serves_ingress: Number(!!relay?.servesIngress),
        port_ifindex: relay?.portIfindex ?? 0,
        macvlan_address: Buffer.from(relay?.macvlanAddress.replaceAll(':', '') ?? '', 'hex'),
      });
      // The kernel reuses a replaced element at once, even while a program is reading it.
      if (!map.get(words(ifindex))?.equals(value)) map.set(words(ifindex), value);
    }
    const bits = { egress: 0n, ingress: 0n };
    for (const { relay } of listed)
      if (relay)
        bits[relay.servesIngress ? 'ingress' : 'egress'] |= 1n << BigInt(relay.portIfindex % 64);
    this.object
      .map('queued_ports')
      .set(words(0), this.object.btf.struct('queued_ports').encode(bits));
    this.written = devices;
  }
}
