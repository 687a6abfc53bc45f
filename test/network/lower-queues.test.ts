// Queues below the port: their wait is counted, or else the port says that it is not.
import { describe, expect, it } from 'vitest';
import { addVeth, connectSubnet, routed, shapeOnIfb, waitFor, type Lab } from '../../lab/index.js';
import { sampleMany, SAMPLES } from '../support/accuracy.js';
import { addEgressProgram } from '../support/foreign.js';
import { IF_NTPTC_USES_TCX } from '../support/tcx.js';
import { BOTH_ROLES, expectExchangesAccurate, Hosts, responseTo } from './support/exchange.js';
import { slowPort, slowQueue } from './support/queue.js';
import { likeWires, useRig } from './support/rig.js';
import { Sqm } from './support/sqm.js';

const ROLES = { lan0: BOTH_ROLES.lan0, upper0: BOTH_ROLES.wan0 };
const queuedExchanges = (hosts: Hosts, slow: 'out' | 'back' = 'out') =>
  sampleMany(() => hosts.queuedExchange(slow, responseTo, { backlogMs: 48 }));

/** The router reaches the server through `upper0`, which `link` makes on each end of the uplink. */
function stackedUplink(lab: Lab, link: (own, peer) => string) {
  const topology = likeWires(routed(lab));
  const { router, server } = topology;
  const ends = [
    [router.wan, server],
    [server, router.wan],
  ].map(([own, peer], at) => {
    const mac = `02:00:00:77:00:0${at}`;
    own.ns.ip(`link add upper0 address ${mac} up ${link(own, peer)}`);
    return { ...own, name: 'upper0', mac };
  });
  const [near, far] = connectSubnet(ends[0], ends[1], 9);
  server.ns.ip(`route replace default via ${near.ipv4}`);
  return { ...topology, server: far };
}

const vxlan = (own, peer) => `type vxlan id 7 dstport 4789 remote ${peer.ipv4}`;
const macvlan = ({ name }) => `link ${name} type macvlan`;

describe.each([
  ['a VXLAN that is bound to it', (own, peer) => `${vxlan(own, peer)} dev ${own.name}`],
  ['a VXLAN that is routed over it', vxlan],
  ['a macvlan', macvlan],
])('a shaper on the device below %s', (_, link) => {
  const rig = useRig((lab) => {
    const topology = stackedUplink(lab, link);
    slowPort(topology.router.wan);
    return topology;
  });

  it('is counted', async () => {
    await rig.clock.configure(ROLES);
    expectExchangesAccurate(await queuedExchanges(new Hosts(rig)));
    expect(rig.clock.stats('upper0').events.seen).toBeGreaterThanOrEqual(SAMPLES - 2);
    expect(rig.clock.warnings('upper0')).toBe('');
  });

  if (link !== macvlan) return;
  it('is counted though a tag is put after each frame', async () => {
    await rig.clock.configure(ROLES);
    addEgressProgram(rig.router.wan, 'append_tail_tag');
    expectExchangesAccurate(await queuedExchanges(new Hosts(rig)));
  });
});

describe('a download shaper on the device below a port', () => {
  const rig = useRig((lab) => {
    const topology = stackedUplink(lab, macvlan);
    new Sqm(topology.router.ns).start();
    return topology;
  });

  const isCounted = (lower) => async () => {
    await rig.clock.configure({ ...ROLES, ...lower });
    expectExchangesAccurate(await queuedExchanges(new Hosts(rig), 'back'));
    expect(rig.router.ns.tc('filter show dev wan0 ingress')).toContain('ntptc_bypass');
  };

  it('is counted if that device is no port', isCounted({}));
  // Without tcx, the shaper's ingress qdisc leaves a transit port no egress hook.
  it('is counted if that device is a transit port', IF_NTPTC_USES_TCX, isCounted({ wan0: {} }));
});

describe('a download shaper below a tunnel', () => {
  const rig = useRig((lab) =>
    stackedUplink(lab, (own, peer) => `${vxlan(own, peer)} dev ${own.name}`),
  );

  it('gets a warning', async () => {
    new Sqm(rig.router.ns).start();
    await rig.clock.configure(ROLES);
    expect(rig.clock.warnings('upper0')).toMatch(
      /download shaper of wan0 is not counted.*on upper0/,
    );
  });
});

describe('shapers under mq', () => {
  const rig = useRig((lab) => {
    const topology = routed(lab);
    const { router, server } = topology;
    router.ns.ip('link del wan0');
    const [near, far] = addVeth([router.ns, 'wan0'], [server.ns, 'eth0'], { queues: 2 });
    const [wan, host] = connectSubnet(near, far, 1);
    server.ns.ip(`route add default via ${wan.ipv4}`);
    router.ns.tc(
      'qdisc add dev wan0 root handle 1: mq',
      ...[1, 2].map(
        (queue) => `qdisc add dev wan0 parent 1:${queue} tbf rate 1mbit burst 2kb limit 1mb`,
      ),
    );
    return { ...topology, server: host };
  });

  it('are counted for requests', async () => {
    await rig.clock.configure(BOTH_ROLES);
    expectExchangesAccurate(await queuedExchanges(new Hosts(rig)));
  });

  it('get a warning behind a queue', async () => {
    await rig.clock.configure({ lan0: {}, wan0: { queue: shapeOnIfb(rig.router.wan) } });
    expect(rig.clock.warnings('wan0')).toMatch(/tbf qdisc of wan0 is not counted; remove it/);
  });
});

describe("another's redirect to an IFB at egress", () => {
  const rig = useRig((lab) => likeWires(routed(lab)));

  it('makes a counter rise and a warning name the fix, which then works', async () => {
    const queue = slowQueue(rig.router.wan);
    rig.router.ns.tc(
      'qdisc add dev wan0 clsact',
      `filter add dev wan0 egress u32 match u32 0 0 action mirred egress redirect dev ${queue.device}`,
    );
    await rig.clock.configure(BOTH_ROLES);
    const hosts = new Hosts(rig);
    await queuedExchanges(hosts);

    await waitFor('the count', () => rig.clock.state('wan0').unseen >= SAMPLES - 2);
    expect(rig.clock.warnings('wan0')).toMatch(/not seen again .* name that IFB in queue.device/);

    rig.router.ns.tc('filter del dev wan0 egress');
    await rig.clock.configure({ ...BOTH_ROLES, wan0: { role: 'servers', queue } });
    expectExchangesAccurate(await queuedExchanges(hosts));
    expect(rig.clock.warnings('wan0')).toBe('');
  });
});
