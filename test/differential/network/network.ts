// client – router – server, in the shape that a case asks for. Two builds of one shape have the
// same names and addresses, so their packets can be compared.
import { setOffloads, type Lab, type Namespace } from '../../../lab/index.js';
import { SIDES, type Shape, type Side } from '../case.js';
import { LAYERS, type End } from './layers.js';
import { addTunPair } from './tun.js';

export type NodeName = 'client' | 'router' | 'server';

/** A device that has addresses. */
export interface Interface extends End {
  readonly ns: Namespace;
  readonly ipv4: string;
  readonly ipv6: string;
}

export interface Network {
  readonly shape: Shape;
  readonly ns: Record<NodeName, Namespace>;
  /** The client on the side `lan`, and the server on `wan`. The wire of each is its `eth0`. */
  readonly hosts: Record<Side, Interface>;
  readonly router: Record<Side, Interface>;
  /** Carries packets over the links that the kernel does not serve by itself. */
  pump(): void;
  /** What `pump` runs. A feature may add its own. */
  readonly pumps: (() => void)[];
}

/** The last part of the addresses of each side's host and router. */
const NUMBERS = { lan: [1, 2], wan: [4, 3] } as const;
const SYSCTLS = {
  'ipv6/auto_flowlabels': 0,
  // No link-local addresses, and what MLD has to say is said at once.
  'ipv6/conf/default/addr_gen_mode': 1,
  'ipv6/conf/default/mldv2_unsolicited_report_interval': 1,
  'ipv4/conf/all/rp_filter': 0,
  'ipv4/conf/default/rp_filter': 0,
};

const endOf = (prefix: string, level: number, number: number): End => ({
  device: `${prefix}${level}`,
  mac: `02:00:00:00:0${level}:0${number}`,
  number,
});

/** Gathers `ip` commands, to run them in one process for each namespace. */
class Script {
  private readonly lines = new Map<Namespace, string[]>();

  add(ns: Namespace, ...commands: string[]): void {
    this.lines.set(ns, [...(this.lines.get(ns) ?? []), ...commands]);
  }

  run(): void {
    for (const [ns, commands] of this.lines) ns.ip(...commands);
  }
}

/** Makes the wire and the layers of one side. Returns the top devices of the host and the router. */
function addStack(script: Script, shape: Shape, side: Side, host: Namespace, router: Namespace) {
  const { tun, layers = [] } = shape[side] ?? {};
  let [far, near] = [endOf('eth', 0, NUMBERS[side][0]), endOf(side, 0, NUMBERS[side][1])];
  const pump = tun ? addTunPair([host, far.device], [router, near.device]) : undefined;
  // With equal indexes at both ends, the kernel takes up to a second to notice the carrier.
  const veth = (it: End) => `name ${it.device} address ${it.mac} index ${1000 * it.number}`;
  if (!tun)
    script.add(router, `link add ${veth(near)} type veth peer ${veth(far)} netns ${host.name}`);
  script.add(router, `link set ${near.device} up`);
  script.add(host, `link set ${far.device} up`);

  layers.forEach((layer, below) => {
    const { commands, atBothEnds } = LAYERS[layer];
    const raise = (ns: Namespace, prefix: string, lower: End, peer: End): End => {
      const upper = endOf(prefix, below + 1, lower.number);
      script.add(ns, ...commands(upper, lower, peer), `link set ${upper.device} up`);
      return upper;
    };
    [far, near] = [
      atBothEnds ? raise(host, 'eth', far, near) : far,
      raise(router, side, near, far),
    ];
  });
  return { far, near, pump };
}

/** Numbers the devices of one subnet, and makes them permanent neighbours. */
function addSubnet(script: Script, subnet: number, ...ends: [Namespace, End][]): Interface[] {
  const members = ends.map(([ns, end]) => ({
    ...end,
    ns,
    ipv4: `198.18.${subnet}.${end.number}`,
    ipv6: `2001:db8:${subnet}::${end.number}`,
  }));
  for (const { ns, device, ipv4, ipv6 } of members) {
    script.add(
      ns,
      `address add ${ipv4}/24 dev ${device}`,
      `address add ${ipv6}/64 dev ${device} nodad`,
    );
    for (const other of members.filter((it) => it.ns !== ns)) {
      for (const address of [other.ipv4, other.ipv6])
        script.add(
          ns,
          `neighbour replace ${address} lladdr ${other.mac} dev ${device} nud permanent`,
        );
    }
  }
  return members;
}

export function buildNetwork(lab: Lab, shape: Shape): Network {
  const [client, router, server] = ['client', 'router', 'server'].map((it) => lab.namespace(it));
  for (const ns of [client, router, server]) ns.sysctl(SYSCTLS);
  router.sysctl({ 'ipv4/ip_forward': 1, 'ipv6/conf/all/forwarding': 1 });

  const script = new Script();
  const lan = addStack(script, shape, 'lan', client, router);
  const wan = addStack(script, shape, 'wan', server, router);
  const [hosts, own] = [{}, {}] as Record<Side, Interface>[];
  if (shape.bridged) {
    const bridge = { ...endOf('br', 9, lan.near.number), device: 'br0' };
    script.add(router, ...LAYERS.bridge.commands(bridge, lan.near, lan.far));
    script.add(router, `link set ${wan.near.device} master br0`, 'link set br0 up');
    [hosts.lan, own.lan, hosts.wan] = addSubnet(
      script,
      1,
      [client, lan.far],
      [router, bridge],
      [server, wan.far],
    );
    own.wan = own.lan;
  } else {
    [hosts.lan, own.lan] = addSubnet(script, 1, [client, lan.far], [router, lan.near]);
    [hosts.wan, own.wan] = addSubnet(script, 2, [server, wan.far], [router, wan.near]);
  }
  for (const side of SIDES) {
    const { ipv4, ipv6 } = own[side];
    script.add(hosts[side].ns, `route add 0.0.0.0/0 via ${ipv4}`, `route add ::/0 via ${ipv6}`);
  }
  script.run();

  for (const side of SIDES.filter((it) => shape[it]?.noOffload)) {
    setOffloads({ ns: hosts[side].ns, name: 'eth0' }, { txChecksum: false });
    setOffloads({ ns: router, name: `${side}0` }, { txChecksum: false, txVlan: false });
  }
  const pumps = [lan, wan].flatMap(({ pump }) => pump ?? []);
  return {
    shape,
    ns: { client, router, server },
    hosts,
    router: own,
    pumps,
    pump: () => pumps.forEach((pump) => pump()),
  };
}
