// Routers on which tayga translates behind `tun0`.
import { natted, routed, type Host, type Lab, type Topology } from '../../../lab/index.js';
import { Tayga } from '../../../lab/stock/index.js';
import { Hosts } from '../../network/support/exchange.js';

const PREFIX = '2001:db8:64::/96';
const embedded = (ipv4: string): string => `2001:db8:64::${ipv4}`;

export interface Translated extends Topology<Host> {
  /** Opens a client and a server whose exchanges are translated. */
  openHosts(): Hosts;
}

/** An IPv6 client and an IPv4 server. The uplink masquerades. */
export async function nat64(lab: Lab): Promise<Translated> {
  const topology = natted(lab);
  const { client, router, server } = topology;
  await Tayga.start(router.ns, {
    device: 'tun0',
    prefix: PREFIX,
    ownIpv4: '198.18.64.254',
    map: ['198.18.64.1', client.ipv6],
  });
  router.ns.ip(
    `route add ${PREFIX} dev tun0`,
    'route add 198.18.64.0/24 dev tun0',
    `route add default via ${server.ipv4}`,
  );
  const translated = { from: embedded(server.ipv4), to: server.ipv4 };
  return { ...topology, openHosts: () => new Hosts(topology, 'ipv6', translated) };
}

/** An IPv4 client and an IPv6 uplink, set up as clatd does. The server stands in for the provider's NAT64. */
export async function clat(lab: Lab): Promise<Translated> {
  const topology = routed(lab);
  const { router, server } = topology;
  const [ipv4, ipv6] = ['192.0.0.1', '2001:db8:46::1'];
  const translated = { from: '198.18.9.2', to: embedded('198.18.9.2') };
  await Tayga.start(router.ns, {
    device: 'tun0',
    prefix: PREFIX,
    ownIpv4: '192.0.0.2',
    map: [ipv4, ipv6],
  });
  router.ns.ip(
    `address add ${ipv4} dev tun0`,
    `route add ${ipv6} dev tun0`,
    'route add default dev tun0',
    `route add ::/0 via ${server.ipv6}`,
  );
  router.ns.run(
    'nft',
    `table ip clat {
      chain postrouting {
        type nat hook postrouting priority srcnat
        oifname "tun0" masquerade
      }
    }\n`,
  );
  server.ns.ip(`address add ${translated.to}/128 dev ${server.name} nodad`);
  return { ...topology, openHosts: () => new Hosts(topology, 'ipv4', translated) };
}
