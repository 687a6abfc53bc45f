// A PPPoE uplink, with a real pppd at each end.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { runCommand } from '../../lab/command.js';
import { routed, waitFor, type Host, type LabProcess } from '../../lab/index.js';
import { stockCommand, unpacked } from '../../lab/stock/packages.js';
import { expectExchangesAccurate, Hosts } from '../network/support/exchange.js';
import { IDS, likeWires, useRig } from '../network/support/rig.js';
import { EVERY_SERVER, ROUTES } from '../network/support/role-routes.js';
import { Sqm } from '../network/support/sqm.js';
import { Station } from '../network/support/station.js';
import { expectRoute } from './support/checks.js';

const rig = useRig((lab) => {
  runCommand('modprobe', ['pppoe']);
  const topology = likeWires(routed(lab));
  for (const { ns, name } of [topology.router.wan, topology.server])
    ns.ip(`address flush dev ${name}`);
  return topology;
});

let daemons: LabProcess[] = [];
let session = 0;

/** Both ends are told the session, which takes the place of an access concentrator's discovery. */
async function connect(): Promise<void> {
  await Promise.all(daemons.map((it) => it.stop('SIGKILL')));
  const plugins = join(unpacked('ppp'), 'usr/lib/pppd');
  const plugin = join(plugins, readdirSync(plugins)[0]!, 'pppoe.so');
  const ends: [Host, Host][] = [
    [rig.router.wan, rig.server],
    [rig.server, rig.router.wan],
  ];
  session++;
  daemons = ends.map(([own, peer]) =>
    own.ns.spawn(
      ...stockCommand('pppd'),
      ...['plugin', plugin, `nic-${own.name}`, 'rp_pppoe_sess', `${session}:${peer.mac}`],
      ...['nodetach', 'noauth', 'noccp', 'novj', '+ipv6', `${own.ipv4}:${peer.ipv4}`],
    ),
  );
  for (const daemon of daemons) {
    await daemon.waitForOutput(/remote IP address/);
    await daemon.waitForOutput(/remote LL address/);
  }
  for (const [own] of ends) {
    own.ns.ip(
      `address add ${own.ipv6}/64 dev ppp0 nodad`,
      'route replace 0.0.0.0/0 dev ppp0',
      'route replace ::/0 dev ppp0',
    );
  }
}

beforeAll(connect);

const portsOf = (names: string[], { lan0, wan0 } = ROUTES[0].roles) => ({
  lan0,
  ...Object.fromEntries(names.map((name, at) => [name, at === 0 ? { ...wan0, id: IDS.wan0 } : {}])),
});

describe.each([[['ppp0']], [['wan0']], [['ppp0', 'wan0']]])('with the port on %s', (names) => {
  it.each(ROUTES)('corrects $name', async (route) => {
    await rig.clock.configure(portsOf(names, route.roles), EVERY_SERVER);
    await expectRoute(rig, route, 'lan0', names[0]);
  });

  it("counts the parent's shapers, both ways", async ({ onTestFinished }) => {
    const sqm = new Sqm(rig.router.ns);
    onTestFinished(() => sqm.stop());
    sqm.start();
    // Without tcx a transit port cannot stay beside SQM, so the parent gets the role too.
    await rig.clock.configure({
      ...portsOf(names),
      ...(names.length > 1 && { wan0: { role: 'servers' } }),
    });
    await waitFor('the shaper', () =>
      /ntptc_bypass[^]*mirred/.test(rig.router.ns.tc('filter show dev wan0 ingress')),
    );

    const hosts = new Hosts(rig);
    for (const slow of ['out', 'back']) {
      const exchanges = [];
      while (exchanges.length < 7) exchanges.push(await hosts.queuedExchange(slow));
      expectExchangesAccurate(exchanges);
    }
  });

  it('corrects beside a download shaper of its own, which passes all else on', async () => {
    const ports = portsOf(names);
    const queue = { ingressRate: '10mbit' };
    await rig.clock.configure({ ...ports, [names[0]]: { ...ports[names[0]], queue } });
    await expectRoute(rig, ROUTES[0], 'lan0', names[0]);

    const [from, to] = [rig.server, rig.client].map(({ ns, ipv4 }) => new Station(ns, ipv4));
    const payload = Buffer.alloc(1400, 1);
    expect((await from.carry(to, payload)).data).toEqual(payload);
    expect(rig.router.ns.tc('qdisc show')).toContain('dev ntptc-d');
  });

  it('goes on after a reconnect', async () => {
    await rig.clock.configure(portsOf(names));
    const before = rig.clock.state('ppp0')?.ifindex;
    await connect();
    await waitFor(
      'the new ppp0',
      () =>
        !before || (rig.clock.state('ppp0').attached && rig.clock.state('ppp0').ifindex !== before),
    );
    await expectRoute(rig, ROUTES[0], 'lan0', names[0]);
  });
});
