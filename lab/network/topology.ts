import type { Lab } from '../lab.js';
import { addVeth, type Device, type LinkOptions } from './link.js';
import type { Namespace } from '../namespace.js';

export type IpVersion = 'ipv4' | 'ipv6';

/** A device with addresses. An end host is its one device, `eth0`. */
export interface Host extends Device {
  readonly ipv4: string;
  readonly ipv6: string;
}

/** A router or bridge: `lan0` faces the client and `wan0` the server. */
export interface Router<Port extends Device = Host> {
  readonly ns: Namespace;
  readonly lan: Port;
  readonly wan: Port;
}

export interface Topology<Port extends Device = Device> {
  readonly client: Host;
  readonly server: Host;
  /** The router next to the client. */
  readonly router: Router<Port>;
  /** All routers, from the client's side to the server's. */
  readonly routers: readonly Router<Port>[];
}

/** client – router – server. The client is 198.18.0.1 and 2001:db8::1. */
export function routed(lab: Lab, options: LinkOptions = {}): Topology<Host> {
  return series(lab, 1, options);
}

/** Routers in a row. Link N is 198.18.N.0/24 and 2001:db8:N::/64, with 1 on the client's side. */
export function series(lab: Lab, routerCount: number, options: LinkOptions = {}): Topology<Host> {
  const routers: Router[] = [];
  const link = (near: [Namespace, string], far: [Namespace, string], n: number): [Host, Host] => {
    const [a, b] = addVeth(near, far, options);
    return connectSubnet(a, b, n);
  };
  const first = link([lab.namespace('client'), 'eth0'], [forwarder(lab), 'lan0'], 0);
  const client = first[0];
  let far = first[1];
  for (let subnet = 1; subnet <= routerCount; subnet++) {
    const next: [Namespace, string] =
      subnet < routerCount ? [forwarder(lab), 'lan0'] : [lab.namespace('server'), 'eth0'];
    const [wan, peer] = link([far.ns, 'wan0'], next, subnet);
    routers.push({ ns: far.ns, lan: far, wan });
    far = peer;
  }
  const [router] = routers;
  if (!router) throw new RangeError('a series needs at least one router');

  client.ns.ip(...routes(router.lan));
  routers.forEach(({ ns, wan }, index) => {
    const previous = routers[index - 1];
    const next = routers[index + 1];
    if (next) ns.ip(...routes(next.lan));
    else far.ns.ip(...routes(wan));
    if (previous) ns.ip(...routers.slice(0, index).flatMap((_, n) => routes(previous.wan, n)));
  });
  return { client, server: far, router, routers };
}

/** As `routed`, with all that leaves by `wan0` masqueraded to random ports. Needs nftables. */
export function natted(lab: Lab): Topology<Host> {
  const topology = routed(lab);
  const rules = `table inet lab {
    chain postrouting {
      type nat hook postrouting priority srcnat
      oifname "wan0" masquerade fully-random
    }
  }\n`;
  topology.router.ns.run('nft', rules);
  return topology;
}

/** client – bridge – server on one subnet. The bridge is `br0`, and has no address. */
export function bridged(lab: Lab, options: LinkOptions = {}): Topology {
  const ns = lab.namespace('bridge');
  const [near, lan] = addVeth([lab.namespace('client'), 'eth0'], [ns, 'lan0'], options);
  const [far, wan] = addVeth([lab.namespace('server'), 'eth0'], [ns, 'wan0'], options);
  ns.ip(
    'link add br0 type bridge mcast_snooping 0',
    'link set lan0 master br0',
    'link set wan0 master br0',
    'link set br0 up',
  );
  const [client, server] = connectSubnet(near, far, 0);
  const router = { ns, lan, wan };
  return { client, server, router, routers: [router] };
}

/** Gives a device the addresses 198.18.SUBNET.NUMBER and 2001:db8:SUBNET::NUMBER. */
export function addAddresses(device: Device, subnet: number, number: number): Host {
  const host = withAddresses(device, subnet, number);
  host.ns.ip(...addressCommands(host));
  return host;
}

/** Numbers two devices that share a link, and makes each a permanent neighbour of the other. */
export function connectSubnet(near: Device, far: Device, subnet: number): [Host, Host] {
  const [a, b] = [withAddresses(near, subnet, 1), withAddresses(far, subnet, 2)];
  a.ns.ip(...addressCommands(a), ...neighbourCommands(a, b));
  b.ns.ip(...addressCommands(b), ...neighbourCommands(b, a));
  return [a, b];
}

/** A namespace that routes. */
export function forwarder(lab: Lab): Namespace {
  const ns = lab.namespace('router');
  ns.sysctl({ 'ipv4/ip_forward': 1, 'ipv6/conf/all/forwarding': 1 });
  return ns;
}

function withAddresses(device: Device, subnet: number, number: number): Host {
  const ipv6 = subnet === 0 ? `2001:db8::${number}` : `2001:db8:${subnet}::${number}`;
  return { ...device, ipv4: `198.18.${subnet}.${number}`, ipv6 };
}

function addressCommands({ name, ipv4, ipv6 }: Host): string[] {
  return [`address add ${ipv4}/24 dev ${name}`, `address add ${ipv6}/64 dev ${name} nodad`];
}

function neighbourCommands({ name }: Device, { ipv4, ipv6, mac }: Host): string[] {
  return [ipv4, ipv6].map(
    (ip) => `neighbour replace ${ip} lladdr ${mac} dev ${name} nud permanent`,
  );
}

/** Routes to one subnet, or default routes. */
export function routes(gateway: Host, subnet?: number): string[] {
  const [ipv4, ipv6] =
    subnet === undefined
      ? ['0.0.0.0/0', '::/0']
      : [`198.18.${subnet}.0/24`, `2001:db8:${subnet}::/64`];
  return [`route add ${ipv4} via ${gateway.ipv4}`, `route add ${ipv6} via ${gateway.ipv6}`];
}
