// The data path's part in the shaper of `queue.rate`.
import { describe, expect, it } from 'vitest';
import { median } from '../../host/statistics.js';
import { addAddresses, routed } from '../../lab/index.js';
import { SLOWDOWN } from '../../lab/wait.js';
import { sampleMany } from '../support/accuracy.js';
import { ptp } from '../../lab/packets/ptp-packets.js';
import { BOTH_ROLES, request, responseTo, withSettings } from './support/exchange.js';
import { fillQueue, QUEUED_NS, queuesDrained, SLOW_RATE } from './support/queue.js';
import { likeWires, useRig } from './support/rig.js';
import { Station, stations } from './support/station.js';

/** What one packet of ballast takes at the slow rate. */
const WIRE_NS = 8.3e6;
/** In an emulator, half of the usual backlog has gone by the time that the request is sent. */
const BACKLOG_MS = SLOWDOWN > 1 ? 240 : 80;

const rig = useRig((lab) => likeWires(routed(lab)));
const configure = () =>
  rig.clock.configure(withSettings(BOTH_ROLES, {}, { wan0: { queue: { rate: SLOW_RATE } } }), {
    protocols: { ptp: true },
  });

describe.each([
  ['a forwarded request', () => rig.client],
  ["the router's own request", () => ({ ...rig.router.wan, ns: rig.router.ns })],
])('%s', (_, sender) => {
  it('goes before the backlog, but only once the wire is free', async () => {
    await configure();
    const [bulk, server] = stations(rig.client, rig.server);
    const client = new Station(sender().ns, sender().ipv4);

    const samples = await sampleMany(async () => {
      await queuesDrained(rig.router.ns);
      const before = server.ballastReceived;
      const count = fillQueue(bulk, server, BACKLOG_MS);
      const { receivedAtNs, ballast } = await client.carry(server, request());
      return {
        passed: before + count - ballast.received,
        gapNs: Number(receivedAtNs! - ballast.lastAtNs),
      };
    });

    expect(median(samples.map(({ passed }) => passed))).toBeGreaterThanOrEqual(4);
    expect(median(samples.map(({ gapNs }) => gapNs))).toBeGreaterThan(0.8 * WIRE_NS);
  });
});

it("the router's own request has the time at which it left as its transmit timestamp", async () => {
  await configure();
  const [bulk, server] = stations(rig.client, rig.server);
  const own = new Station(rig.router.ns, rig.router.wan.ipv4);

  const trips = await sampleMany(async () => {
    await queuesDrained(rig.router.ns);
    fillQueue(bulk, server, 24);
    return own.carry(server, request());
  });

  expect(median(trips.map(({ delayNs }) => delayNs))).toBeLessThan(WIRE_NS / 10);
});

it.each([
  [123, () => request()],
  [319, () => ptp()],
])('a flood on port %i waits behind other traffic, beyond its share', async (port, message) => {
  const FLOOD = 200;
  await configure();
  const [client, server] = [
    new Station(rig.client.ns, rig.client.ipv4),
    new Station(rig.server.ns, rig.server.ipv4, port),
  ];
  const show = `-s class show dev ntptc${rig.router.wan.ifindex} classid 7b:10`.split(' ');
  const timingClass = () => Number(/(\d+) pkt/.exec(rig.router.ns.run('tc', ...show))![1]);
  const [before, startMs] = [timingClass(), performance.now()];

  for (let sent = 0; sent < FLOOD; sent++) client.endpoint.send(message(), server.address);
  const sendingMs = performance.now() - startMs;
  await queuesDrained(rig.router.ns);

  // At 1 Mbit/s a twentieth of the rate is a packet every 14 ms, and the burst is 15 packets for a
  // heavy user. A sender is one only after 32, and until then may have twice that burst.
  expect(timingClass() - before).toBeGreaterThan(0);
  expect(timingClass() - before).toBeLessThanOrEqual(32 + sendingMs / 13);
});

it("a public server's flood leaves room for a client, though each response goes to another host", async () => {
  const wan0 = { role: 'both', queue: { rate: SLOW_RATE } };
  await rig.clock.configure({ lan0: { role: 'both' }, wan0 });
  const { client, server, router } = rig;
  router.ns.ip(`route add 198.19.0.0/16 via ${server.ipv4}`);
  const publicServer = new Station(client.ns, addAddresses(client, 0, 9).ipv4, 123);
  const [quiet, upstream] = stations(addAddresses(client, 0, 8), server);
  let host = 0;

  const delaysNs = await sampleMany(async () => {
    await queuesDrained(router.ns);
    // Of 90 octets each: 72 ms of the link.
    for (let sent = 0; sent < 100; sent++, host++) {
      const address = `198.19.${host >> 8}.${host & 0xff}`;
      publicServer.endpoint.send(responseTo(request()), { address, port: 123 });
    }
    return (await quiet.carry(upstream, request())).delayNs;
  });

  expect(median(delaysNs)).toBeLessThan(QUEUED_NS);
});
