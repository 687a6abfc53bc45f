import type { Namespace } from '../namespace.js';
import { StockDaemon } from './stock-daemon.js';

export interface TaygaOptions {
  /** The tun device that it makes. */
  readonly device: string;
  /** The /96 in which IPv4 hosts appear to IPv6 hosts. */
  readonly prefix: string;
  /** The source of its own ICMP errors. */
  readonly ownIpv4: string;
  /** The one host whose two addresses do not follow from the prefix. */
  readonly map: readonly [ipv4: string, ipv6: string];
}

/** TAYGA, which translates between IPv6 and IPv4 behind a tun device, for NAT64 or as a CLAT. */
export class Tayga extends StockDaemon {
  /** The device is up when this returns, and has no routes yet. */
  static async start(ns: Namespace, options: TaygaOptions): Promise<Tayga> {
    const { device, prefix, ownIpv4, map } = options;
    const daemon = new Tayga(ns, 'tayga');
    const config = daemon.writeConfig([
      `tun-device ${device}`,
      `prefix ${prefix}`,
      `ipv4-addr ${ownIpv4}`,
      `map ${map.join(' ')}`,
    ]);
    ns.ip(`tuntap add ${device} mode tun`, `link set ${device} up`);
    daemon.launch('--nodetach', '--config', config);
    await daemon.waitFor('its tun device', () => ns.ip(`link show ${device}`).includes('LOWER_UP'));
    return daemon;
  }
}
