// ntptc's shapers as a line sees them: what they charge, and what they let by.
import { describe, expect, it } from 'vitest';
import { median } from '../../host/statistics.js';
import { routed } from '../../lab/index.js';
import { frame, IP_PROTOCOL } from '../../lab/packets/packets.js';
import { SLOWDOWN } from '../../lab/wait.js';
import { sampleMany } from '../support/accuracy.js';
import { refuseKind } from '../support/missing-kind.js';
import { BOTH_ROLES, request, responseTo, withSettings } from './support/exchange.js';
import { fillQueue, QUEUED_NS, queuesDrained, SLOW_RATE } from './support/queue.js';
import { clientToServer, IP_VERSIONS, likeWires, useRig } from './support/rig.js';
import { openWire } from './support/raw.js';
import { Station, stations } from './support/station.js';

const rig = useRig((lab) => likeWires(routed(lab)));
const configure = (queue) => rig.clock.configure(withSettings(BOTH_ROLES, {}, { wan0: { queue } }));

/** An emulator's timers are late by some hundred microseconds. */
const KBITS = SLOWDOWN > 1 ? 64 : 400;

/** Each packet has 29 octets of IP. */
it.each([
  ['rate', {}, 84],
  ['rate', { overhead: 100 }, 129],
  ['rate', { overhead: 'pppoe-llcsnap' }, 106],
  ['rate', { overhead: 'docsis' }, 64],
  ['ingressRate', { overhead: 100 }, 129],
])('a %s with %j charges the smallest packet %d octets', async (key, framing, octets) => {
  await configure({ [key]: `${KBITS}kbit`, ...framing });
  const hosts = key === 'rate' ? [rig.client, rig.server] : [rig.server, rig.client];
  const [from, to] = hosts.map(({ ns, ipv4 }) => new Station(ns, ipv4));

  for (let sent = 0; sent < 60; sent++) from.endpoint.send(Buffer.of(1), to.address);
  const timesNs = (await to.inbox.take(40)).map(({ receivedAtNs }) => receivedAtNs!);

  const gapsNs = timesNs.slice(1).map((ns, at) => Number(ns - timesNs[at]));
  expect(median(gapsNs) / (8e6 / KBITS) / octets).toBeCloseTo(1, 1);
  await queuesDrained(rig.router.ns);
});

describe('behind a full download shaper', () => {
  const SHORT_MS = 48;

  it.each([
    ['a response that was asked for', true],
    ['a request from outside', false],
  ])('%s does not wait, though other traffic does', async (_, isAnswer) => {
    await configure({ ingressRate: SLOW_RATE });
    const [client, server] = stations(rig.client, rig.server);
    const bulk = new Station(rig.server.ns, rig.server.ipv4);
    const other = new Station(rig.client.ns, rig.client.ipv4);

    const delaysNs = await sampleMany(async () => {
      const asked = isAnswer && (await client.carry(server, request()));
      fillQueue(bulk, other, SHORT_MS);
      const timing = await server.carry(client, asked ? responseTo(asked.data) : request());
      return [timing.delayNs, (await bulk.carry(other, request())).delayNs];
    });

    expect(median(delaysNs.map(([timingNs]) => timingNs))).toBeLessThan(QUEUED_NS / 10);
    expect(median(delaysNs.map(([, otherNs]) => otherNs))).toBeGreaterThan(QUEUED_NS / 2);
  });

  it('a flood of timing packets is shaped beyond its share', async () => {
    await configure({ ingressRate: SLOW_RATE });
    const [client, server] = stations(rig.client, rig.server);
    const device = `ntptc-d${rig.router.wan.ifindex.toString(16)}`;
    const shaped = () =>
      JSON.parse(rig.router.ns.run('tc', '-s', '-j', 'qdisc', 'show', 'dev', device))[0].packets;
    const before = shaped();

    for (let sent = 0; sent < 200; sent++) server.endpoint.send(request(), client.address);
    await queuesDrained(rig.router.ns);

    expect(shaped() - before).toBeGreaterThan(100);
  });
});

it.each(IP_VERSIONS)(
  'without cake or fq_codel, only bare acknowledgements of %s leave the FIFO',
  async (ip) => {
    await configure(undefined);
    refuseKind('cake', 'fq_codel');
    await configure({ rate: SLOW_RATE });
    const show = `-s class show dev ntptc${rig.router.wan.ifindex} classid 7b:30`.split(' ');
    const acknowledgements = () => Number(/(\d+) pkt/.exec(rig.router.ns.run('tc', ...show))![1]);
    const wire = openWire(rig.client);
    const [ACK, PSH, FIN, ECE] = [0x10, 0x08, 0x01, 0x40];

    const counts = [];
    for (const [flags, length] of [
      [ACK, 32],
      [ACK | ECE, 60],
      [ACK | PSH, 33],
      [ACK | FIN, 32],
      [ACK, 1000],
    ]) {
      const packet = frame(Buffer.alloc(length - 8), {
        ...clientToServer(rig, ip),
        protocol: IP_PROTOCOL.tcp,
      });
      packet[packet.length - length + 13] = flags;
      wire.send(packet);
      await queuesDrained(rig.router.ns);
      counts.push(acknowledgements());
    }

    expect(counts).toEqual([1, 2, 2, 2, 2]);
  },
);
