import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { quantileNs } from '../../control/histogram.js';
import { median } from '../../host/statistics.js';
import { addAddresses, bridged, natted, routed } from '../../lab/index.js';
import { ACCURACY_NS, expectAccurate, SAMPLES, sampleMany } from '../support/accuracy.js';
import { extensionField, FIELD_TYPE, mac } from '../../lab/packets/ntp-packets.js';
import { ipPacket } from '../../lab/packets/packets.js';
import {
  BOTH_ROLES,
  expectAsSent,
  Hosts,
  offsetErrorNs,
  request,
  responseTo,
  timestampsOf,
  withSettings,
} from './support/exchange.js';
import {
  buildBacklog,
  BALLAST,
  fillQueue,
  QUEUED_NS,
  slowPort,
  slowQueue,
} from './support/queue.js';
import { openTun } from './support/raw.js';
import { likeWires, useRig } from './support/rig.js';
import { Station, stations } from './support/station.js';

const BACKLOG_MS = 56;
const NTS = [extensionField(0x0104, 36), extensionField(FIELD_TYPE.ntsAuthenticator, 40)];
const ZEROS = { origin: 0n, receive: 0n };

const sealed = (header, parts, answer?) => ({
  ask: () => request(header, ...parts),
  respond: (asked) => responseTo(asked, answer?.(asked), ...parts),
});
const WITH_NTS = sealed({}, NTS);
const KINDS = {
  NTS: WITH_NTS,
  'NTS in interleaved mode': sealed({}, NTS, (asked) => ({ origin: timestampsOf(asked).receive })),
  'a symmetric key': sealed({}, [mac(24)]),
  'MS-SNTP': sealed({ version: 3 }, [mac(20)]),
  'extended MS-SNTP': sealed({ version: 3 }, [mac(72)]),
  "chrony's F323": sealed({}, [extensionField(0xf323, 28)]),
  Windows: sealed({ leap: 3, version: 3, mode: 1, ...ZEROS }, [], () => ({ mode: 2 })),
  'a symmetric peer': sealed({ mode: 1 }, [], () => ({ mode: 2 })),
};

const queued = (hosts: Hosts, { ask, respond } = WITH_NTS, slow: 'out' | 'back' = 'out') =>
  hosts.queuedExchange(slow, respond, { question: ask(), backlogMs: BACKLOG_MS });

/**
 * A held packet sleeps on a timer, and on a busy host a third of a virtual CPU's timers fire late.
 * So a bound in microseconds needs more samples than usual.
 */
async function expectBalanced(rig, hosts: Hosts): Promise<void> {
  const exchanges = [];
  for (let round = 0; round < 3; round++)
    exchanges.push(...(await sampleMany(() => queued(hosts))));

  exchanges.flat().forEach(expectAsSent);
  expectAccurate(exchanges.map(offsetErrorNs));
  expect(rig.clock.counted()['lan0 held']).toBeGreaterThan(exchanges.length / 2);
}

/** For a hold that is either made, or wrong by 5 ms or more. */
function expectWithinMilliseconds(errorsNs: number[]): void {
  expect(median(errorsNs.map(Math.abs))).toBeLessThan(Math.max(2e6, ACCURACY_NS));
}

describe("behind the operator's qdisc on the uplink", () => {
  const rig = useRig((lab) => {
    const topology = likeWires(natted(lab));
    slowPort(topology.router.wan);
    return { ...topology, lanQueue: { lan0: { queue: slowQueue(topology.router.lan) } } };
  });

  it.each(Object.entries(KINDS))('%s gains, with no octet changed', async (_, kind) => {
    await rig.clock.configure(BOTH_ROLES);
    const hosts = new Hosts(rig);

    const exchanges = await sampleMany(() => queued(hosts, kind));

    exchanges.flat().forEach(expectAsSent);
    expectWithinMilliseconds(exchanges.map(offsetErrorNs));
    expect(rig.clock.counted()['lan0 held']).toBeGreaterThan(0);
  });

  it('a hold makes the two directions equal to within microseconds', async () => {
    await rig.clock.configure(BOTH_ROLES);

    await expectBalanced(rig, new Hosts(rig));

    expect(quantileNs(rig.clock.stats('lan0').imbalance, 0.5)).toBeLessThan(ACCURACY_NS);
  });

  it('a response is held after the queue of its port, over IPv6 and in mode xdp', async () => {
    await rig.clock.configure(withSettings(BOTH_ROLES, { mode: 'xdp' }, rig.lanQueue));

    await expectBalanced(rig, new Hosts(rig, 'ipv6'));
  });

  it.each([20, 72])('MS-SNTP with a MAC of %i octets counts as authenticated', async (size) => {
    await rig.clock.configure({ lan0: {}, wan0: {} });

    await new Hosts(rig).ask(request({ version: 3 }, mac(size)));

    expect(rig.clock.counted()).toEqual({ 'wan0 authenticated': 1 });
  });

  it.each([
    ['authenticated', 'with hold off', BOTH_ROLES, { hold: false }],
    [
      'over_limit',
      'over the limit',
      withSettings(BOTH_ROLES, {}, { lan0: { maxCorrection: '10ms' } }),
    ],
  ])('a response is %s and passes at once %s', async (result, _, ports, globals = {}) => {
    await rig.clock.configure(ports, globals);
    const hosts = new Hosts(rig);

    const exchanges = await sampleMany(() => queued(hosts));

    expect(median(exchanges.map(([, back]) => back.delayNs))).toBeLessThan(QUEUED_NS / 2);
    expect(rig.clock.counted()[`lan0 ${result}`]).toBeGreaterThan(SAMPLES / 2);
  });

  it('only the first response to a request is held, and none to an unknown one', async () => {
    await rig.clock.configure(BOTH_ROLES);
    const hosts = new Hosts(rig);
    const [, { sent }] = await queued(hosts);
    await rig.clock.configure(BOTH_ROLES);

    await hosts.answer(sent);
    await hosts.answer(WITH_NTS.respond(WITH_NTS.ask()));

    expect(rig.clock.counted()).toEqual({ 'lan0 authenticated': 2 });
  });

  it('a response that has waited longer than its request is overdue', async () => {
    await rig.clock.configure(withSettings(BOTH_ROLES, {}, rig.lanQueue));
    const hosts = new Hosts(rig);
    const imbalanceNs = () => rig.clock.stats('lan0').imbalance.sumNs;

    const imbalancesNs = await sampleMany(async () => {
      const before = imbalanceNs();
      await queued(hosts, WITH_NTS, 'back');
      return Number(imbalanceNs() - before);
    });

    expect(rig.clock.counted()['lan0 overdue']).toBeGreaterThanOrEqual(SAMPLES - 2);
    expect(median(imbalancesNs)).toBeGreaterThan(QUEUED_NS / 2);
  });

  it('other traffic passes a held response', async () => {
    await rig.clock.configure(BOTH_ROLES);
    const [client, server] = stations(rig.client, rig.server);
    const other = Buffer.from('other traffic');

    const leadsNs = await sampleMany(async () => {
      fillQueue(client, server, BACKLOG_MS);
      const { data, from } = await client.carry(server, WITH_NTS.ask());
      server.send(WITH_NTS.respond(data), from);
      server.send(other, from);
      const arrivals = await client.inbox.take(2);
      const at = (isOther) =>
        arrivals.find((it) => it.data.equals(other) === isOther)!.receivedAtNs!;
      return Number(at(false) - at(true));
    });

    expect(median(leadsNs)).toBeGreaterThan(QUEUED_NS / 2);
  });
});

describe('more responses than may be held', () => {
  const COUNT = 400;
  const rig = useRig((lab) => likeWires(routed(lab)));

  it('pass at once and are counted, and none is lost', async () => {
    // The calibration makes each request's stay count as 0.9 s, so that all holds overlap.
    await rig.clock.configure(withSettings(BOTH_ROLES, {}, { lan0: { ingressLatency: '900ms' } }));
    const [client, server] = stations(rig.client, rig.server);
    const responses = [];
    while (responses.length < COUNT)
      responses.push(WITH_NTS.respond((await client.carry(server, WITH_NTS.ask())).data));

    for (const response of responses) server.endpoint.send(response, client.address);
    const received = await client.inbox.take(COUNT);

    const sorted = (payloads) => payloads.map((it) => it.toString('hex')).sort();
    expect(sorted(received.map(({ data }) => data))).toEqual(sorted(responses));
    const { 'lan0 over_budget': passed, ...counted } = rig.clock.counted();
    const held = (counted['lan0 held'] ?? 0) + (counted['lan0 overdue'] ?? 0);
    expect(held + passed).toBe(COUNT);
    expect(passed).toBeGreaterThanOrEqual(COUNT - 256);
  });
});

describe('a hold that follows others', () => {
  const rig = useRig((lab) => likeWires(routed(lab)));
  const holdFor = (egressLatency) =>
    rig.clock.configure(withSettings(BOTH_ROLES, {}, { wan0: { egressLatency } }));
  const exchange = (hosts, parts = NTS) =>
    hosts.exchange(request({}, ...parts), (asked) => responseTo(asked, {}, ...parts));

  it('does not sleep for the time that a large packet took on a delay line', async () => {
    await holdFor('600us');
    const hosts = new Hosts(rig);

    const delaysNs = await sampleMany(async () => {
      // The slow line is then busy for 11 ms.
      await sleep(12);
      await exchange(hosts, [extensionField(0x0104, 1300), NTS[1]]);
      return (await exchange(hosts))[1].delayNs;
    });

    expectWithinMilliseconds(delaysNs.map((ns) => ns - 600e3));
  });

  it('finds room after more held packets than fit have been dropped', async () => {
    await holdFor('500ms');
    const [client, server] = stations(rig.client, rig.server);
    const { ifname } = JSON.parse(rig.router.ns.run('ip', '-j', 'link')).find((it) =>
      it.ifname.startsWith('ntptc-s'),
    );
    const limitLines = (packets) =>
      rig.router.ns.tc(
        ...['7c:', '7d:'].map(
          (it) => `qdisc change dev ${ifname} handle ${it} pfifo limit ${packets}`,
        ),
      );
    limitLines(0);
    for (let sent = 0; sent < 300; sent++) {
      const { data } = await client.carry(server, WITH_NTS.ask());
      server.endpoint.send(WITH_NTS.respond(data), client.address);
    }
    limitLines(1000);
    server.endpoint.close();
    await Promise.all([holdFor('5ms'), sleep(500)]);
    const hosts = new Hosts(rig);

    const exchanges = await sampleMany(() => exchange(hosts));

    expectWithinMilliseconds(exchanges.map(([, back]) => back.delayNs - 5e6));
  });
});

describe('on a bridge', () => {
  const rig = useRig((lab) => {
    const topology = likeWires(bridged(lab));
    return { ...topology, queue: { wan0: { queue: slowQueue(topology.router.wan) } } };
  });

  it('a response is held for as long as its request waited in a queue', async () => {
    await rig.clock.configure(withSettings(BOTH_ROLES, {}, rig.queue));

    await expectBalanced(rig, new Hosts(rig));
  });
});

describe('on a port with no Ethernet header', () => {
  const rig = useRig((lab) => {
    const topology = likeWires(routed(lab));
    return { ...topology, queue: slowQueue(topology.router.wan) };
  });

  it('a held response leaves whole', async () => {
    const { router, server, clock } = rig;
    const tun = openTun(router.ns, 'tun0', (packet) => packet[0] >> 4 === 4);
    router.ns.ip('link set tun0 up');
    addAddresses({ ...router.lan, name: 'tun0' }, 9, 2);
    await clock.configure({
      tun0: BOTH_ROLES.lan0,
      wan0: { ...BOTH_ROLES.wan0, queue: rig.queue },
    });
    const station = new Station(server.ns, server.ipv4, 123);
    const flow = { source: '198.18.9.1', destination: server.ipv4 };
    const back = { source: flow.destination, destination: flow.source, sourcePort: 123 };

    const delaysNs = await sampleMany(async () => {
      const question = ipPacket(WITH_NTS.ask(), flow);
      buildBacklog(() => tun.send(ipPacket(BALLAST, flow)), BACKLOG_MS);
      tun.send(question);
      const { data, from } = await station.inbox.next();
      const [response, sentAtMs] = [WITH_NTS.respond(data), performance.now()];
      station.endpoint.send(response, from);
      const packet = await tun.inbox.next();
      const delayNs = (performance.now() - sentAtMs) * 1e6;

      const valid = ipPacket(response, { ...back, destinationPort: from.port });
      expectAsSent({ data: packet.subarray(12), sent: valid.subarray(12) });
      return delayNs;
    });

    expect(median(delaysNs)).toBeGreaterThan(QUEUED_NS);
    expect(clock.counted()['tun0 held']).toBeGreaterThan(SAMPLES / 2);
  });
});
