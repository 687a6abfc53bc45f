// The keys `exempt`, `observe` and `ntpPorts`.
import { describe, expect, it } from 'vitest';
import { natted } from '../../lab/index.js';
import { correctionField, mac } from '../../lab/packets/ntp-packets.js';
import { awareResponseTo } from './support/aware.js';
import {
  BOTH_CORRECTED,
  BOTH_ROLES,
  expectAsSent,
  expectStockExchange,
  Hosts,
  request,
  responseTo,
  withSettings,
} from './support/exchange.js';
import { QUEUED_NS, slowPort } from './support/queue.js';
import { IP_VERSIONS, likeWires, useRig, withEgressHook } from './support/rig.js';
import { Station } from './support/station.js';

const rig = useRig((lab) => withEgressHook(likeWires(natted(lab))));

const KINDS = [
  () => [request(), responseTo],
  () => [request({}, mac(20)), (asked) => responseTo(asked, {}, mac(20))],
  () => [request({}, correctionField()), awareResponseTo],
];

describe('exempt', () => {
  it.each([
    ['the client, behind NAT', ['198.18.0.1/32', '2001:db8::/64']],
    ['the server', ['198.18.1.2', '2001:db8:1::2/128']],
  ])('leaves every kind of exchange of %s alone, and counts it', async (_, exempt) => {
    await rig.clock.configure(BOTH_ROLES, { exempt });

    for (const ip of IP_VERSIONS) {
      const hosts = new Hosts(rig, ip);
      for (const kind of KINDS) (await hosts.exchange(...kind())).forEach(expectAsSent);
    }

    expect(rig.clock.counted()).toEqual({ 'wan0 exempt': 6, 'lan0 exempt': 6 });
    expect(rig.clock.clients()[0].result).toBe('exempt');
  });

  it('corrects the others, and a host again once it is off the list', async () => {
    await rig.clock.configure(BOTH_ROLES, { exempt: ['198.18.0.0/24'] });
    await rig.clock.configure(BOTH_ROLES, { exempt: ['198.18.0.2/31', '::/0'] });

    expectStockExchange(await new Hosts(rig).exchange());

    expect(rig.clock.counted()).toEqual(BOTH_CORRECTED);
  });
});

describe('ntpPorts', () => {
  it.each([
    [[123, 4123], 4123, true],
    [[123, 4123], 123, true],
    [[4123], 123, false],
    [undefined, 4123, false],
  ])('of %j corrects port %d: %s', async (ntpPorts, port, isCorrected) => {
    await rig.clock.configure(BOTH_ROLES, ntpPorts && { ntpPorts });
    const client = new Station(rig.client.ns, rig.client.ipv4);
    const server = new Station(rig.server.ns, rig.server.ipv4, port);

    const { data, from } = await client.carry(server, request());
    const sent = responseTo(data);
    const back = await server.carry(client, sent, from);

    expect(back.data.equals(sent)).toBe(!isCorrected);
    expect(rig.clock.counted()).toEqual(isCorrected ? BOTH_CORRECTED : {});
  });
});

describe('observe', () => {
  const queue = { rate: '10mbit', ingressRate: '10mbit' };
  const ports = withSettings(BOTH_ROLES, {}, { wan0: { queue, estimate: true } });

  it('changes nothing, and has no device', async () => {
    await rig.clock.configure(ports);
    await rig.clock.configure(ports, { observe: true });
    const hosts = new Hosts(rig);

    for (const kind of KINDS) (await hosts.exchange(...kind())).forEach(expectAsSent);

    expect(rig.clock.counted()).toEqual({ 'wan0 observed': 3, 'lan0 observed': 3 });
    expect(rig.router.ns.run('ip', 'link')).not.toMatch(/^\d+: ntptc/m);
  });

  it('tells the error that a client has, and would lose', async () => {
    slowPort(rig.router.wan);
    await rig.clock.configure(ports, { observe: true });
    const hosts = new Hosts(rig);

    for (const kind of KINDS.slice(0, 2)) {
      // One exchange in thousands misses the tracepoint, so the middle one of three counts.
      const rows = [];
      while (rows.length < 3) {
        const [question, respond] = kind();
        await hosts.queuedExchange('out', respond, { question });
        rows.push(rig.clock.clients()[0]);
      }
      const row = rows.sort((a, b) => a.leftNs - b.leftNs)[1];
      expect(row).toMatchObject({ result: 'observed', removedNs: null });
      expect(row.leftNs).toBeGreaterThan(QUEUED_NS / 2);
      expect(row.removableNs / row.leftNs).toBeGreaterThan(0.8);
    }
  });
});
