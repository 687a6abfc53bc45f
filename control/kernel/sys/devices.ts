import { existsSync, readFileSync } from 'node:fs';
import { failedWith } from '../../../ffi/libc.js';
import { words } from '../../bpf/map.js';
import { OperatorError } from '../../errors.js';
import { run } from './iproute2.js';
import { askKernel, NETLINK_ROUTE } from './netlink.js';

/** A network interface, in the words of `ip -details -json link`. */
export interface Device {
  readonly ifindex: number;
  readonly ifname: string;
  readonly altnames?: readonly string[];
  readonly flags: readonly string[];
  readonly mtu: number;
  readonly link_type: string;
  readonly address?: string;
  readonly permaddr?: string;
  readonly master?: string;
  /** The parent, or a veth's peer, if it is in this namespace. */
  readonly link?: string | null;
  readonly linkinfo?: {
    readonly info_kind?: string;
    readonly info_data?: { readonly link?: string; readonly offload?: string };
  };
  /** Set on the ports of a hardware switch. */
  readonly phys_switch_id?: string;
  readonly parentbus?: string;
  readonly parentdev?: string;
  readonly xdp?: { readonly attached?: readonly { mode: number; prog?: { id: number } }[] };
}

const RTM_GETLINK = 18;
/** The place of the flags in `struct ifinfomsg`. */
const FLAGS_OFFSET = 8;
const IFF_UP = 1;
const XDP_ATTACHED_DRV = 1;
const SENDS_THROUGH_PARENT = ['vlan', 'macvlan', 'macvtap', 'ipvlan', 'ipvtap', 'macsec', 'dsa'];
const TUNNELS = [
  ...[
    'vxlan',
    'geneve',
    'bareudp',
    'gre',
    'gretap',
    'ip6gre',
    'ip6gretap',
    'ipip',
    'sit',
    'ip6tnl',
  ],
  ...['vti', 'vti6', 'xfrm', 'wireguard'],
];
const PPPOE_SESSIONS = '/proc/thread-self/net/pppoe';
/** `[519]` is ARPHRD_RAWIP, for which iproute2 has no name. */
const BARE_IP = ['none', 'void', 'ppp', 'ipip', 'sit', 'tunnel6', 'gre', 'gre6', '[519]'];

export const kindOf = (device: Device): string | undefined => device.linkinfo?.info_kind;
export const isTunnel = (device: Device): boolean => TUNNELS.includes(kindOf(device) ?? '');
/** A tap has the same kind, but is an Ethernet device. */
export const isTun = (device: Device): boolean =>
  kindOf(device) === 'tun' && device.link_type === 'none';
export const isUp = (device: Device): boolean => device.flags.includes('UP');

/** Asks the kernel afresh. If the device is being closed, the answer waits until it is down. */
export function isUpNow(ifindex: number): boolean {
  try {
    const payload = [words(0, ifindex, 0, 0)];
    const [link] = askKernel({ protocol: NETLINK_ROUTE, type: RTM_GETLINK, payload });
    return !!link && (link.readUInt32LE(FLAGS_OFFSET) & IFF_UP) !== 0;
  } catch (error) {
    if (failedWith(error, 'ENODEV')) return false;
    throw error;
  }
}

/** What a packet starts with at the device's TC hooks. */
export function framingOf(device: Device): 'ethernet' | 'ip' | 'other' {
  if (['ether', 'loopback'].includes(device.link_type)) return 'ethernet';
  return BARE_IP.includes(device.link_type) ? 'ip' : 'other';
}

export function nativeXdpProgramOf(device: Device): number | undefined {
  return device.xdp?.attached?.find(({ mode }) => mode === XDP_ATTACHED_DRV)?.prog?.id;
}

/** The name of each session's Ethernet device. */
function pppoeParents(): string[] {
  if (!existsSync(PPPOE_SESSIONS)) return [];
  const [, ...sessions] = readFileSync(PPPOE_SESSIONS, 'utf8').trim().split('\n');
  return sessions.map((line) => line.split(/\s+/)[2] ?? '');
}

/** The interfaces of this network namespace at one moment, and how they are stacked. */
export class Devices {
  readonly tunnels: readonly Device[];
  private readonly byIndex = new Map<number, Device>();
  private readonly byName = new Map<string, Device>();
  private readonly lowers = new Map<Device, Device[]>();
  private readonly uppers = new Map<Device, Device[]>();
  private readonly allPppIsPppoe: boolean;

  static async read(): Promise<Devices> {
    const all = JSON.parse(await run('ip', ['-details', '-json', 'link'])) as Device[];
    return new Devices(all, pppoeParents());
  }

  constructor(
    readonly all: readonly Device[],
    parents: readonly string[] = [],
  ) {
    this.tunnels = all.filter(isTunnel);
    for (const device of all) {
      this.byIndex.set(device.ifindex, device);
      this.lowers.set(device, []);
      this.uppers.set(device, []);
      for (const name of [device.ifname, ...(device.altnames ?? [])]) this.byName.set(name, device);
    }
    for (const device of all) {
      this.stack(this.named(device.master), device);
      if (SENDS_THROUGH_PARENT.includes(kindOf(device) ?? '')) {
        this.stack(device, this.named(device.link));
      }
    }
    // The kernel does not tell which session is whose, so each PPP device is put on all parents.
    const ppps = all.filter((it) => kindOf(it) === 'ppp');
    this.allPppIsPppoe = ppps.length === parents.length;
    for (const name of new Set(parents)) for (const ppp of ppps) this.stack(ppp, this.named(name));
  }

  private stack(upper: Device | undefined, lower: Device | undefined): void {
    if (!upper || !lower) return;
    this.lowers.get(upper)?.push(lower);
    this.uppers.get(lower)?.push(upper);
  }

  named(name: string | null | undefined): Device | undefined {
    return name ? this.byName.get(name) : undefined;
  }

  at(ifindex: number): Device | undefined {
    return this.byIndex.get(ifindex);
  }

  /** The devices that `device` hands its packets to: its members, or its parent. */
  below(device: Device): readonly Device[] {
    return this.lowers.get(device) ?? [];
  }

  /** `device` and all that is below it, at any depth. */
  withLowers(device: Device): Device[] {
    return [device, ...this.below(device).flatMap((lower) => this.withLowers(lower))];
  }

  /** Whether its packets may leave by another way than `below` says, as with PPP over L2TP. */
  mayMissLowers(device: Device): boolean {
    return kindOf(device) === 'ppp' && !this.allPppIsPppoe;
  }

  /** The device that a tunnel is bound to. It carries the tunnel's packets, but encapsulated. */
  boundTo(device: Device): Device | undefined {
    return isTunnel(device)
      ? this.named(device.linkinfo?.info_data?.link ?? device.link)
      : undefined;
  }

  hasUpper(device: Device): boolean {
    return this.above(device).length > 0;
  }

  /** All that hands its packets to `device`, at any height. */
  above(device: Device): Device[] {
    return (this.uppers.get(device) ?? []).flatMap((upper) => [upper, ...this.above(upper)]);
  }

  /**
   * The word for a device in an iproute2 batch. Batches give meaning to #, quotes and backslashes
   * and have no escape for them, but iproute2 reads `if7` as the device with index 7.
   */
  word(ifindex: number): string {
    const name = this.at(ifindex)?.ifname;
    if (name !== undefined && /^[\w.@+-]+$/.test(name)) return name;
    const byNumber = `if${ifindex}`;
    if (this.named(byNumber)) {
      throw new OperatorError(`tc cannot tell ${name} from ${byNumber}; rename one of them`);
    }
    return byNumber;
  }
}
