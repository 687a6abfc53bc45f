// What real clients and servers do, and what they refuse.
import { describe, expect, it } from 'vitest';
import { elapsed, nsFromScaled } from '../../host/ntp/time.js';
import { unixNowNs } from '../../host/system-clock.js';
import { routed } from '../../lab/index.js';
import { expectAccurate, sampleMany } from '../support/accuracy.js';
import { UNITS_PER_NS } from '../../lab/packets/ntp-packets.js';
import { awareResponseTo, expectFieldRemoved } from './support/aware.js';
import {
  AWARE,
  BOTH_ROLES,
  CLIENTS_ONLY,
  Hosts,
  interleavedResponseTo,
  offsetErrorNs,
  REFERENCE_OFFSET,
  request,
  responseTo,
  shiftsOf,
  timestampsOf,
  withSettings,
} from './support/exchange.js';
import { slowQueue } from './support/queue.js';
import { likeWires, useRig } from './support/rig.js';

const MS = 1e6;
const SHORT = { backlogMs: 56 };
const SNTP = { origin: 0n, receive: 0n };
const between = (from: bigint, to: bigint) => Number(nsFromScaled(elapsed(from, to)));
const intervalNs = (packet: Buffer) =>
  between(timestampsOf(packet).receive, timestampsOf(packet).transmit);

const rig = useRig((lab) => {
  const topology = likeWires(routed(lab));
  return { ...topology, queue: { wan0: { queue: slowQueue(topology.router.wan) } } };
});
const configure = (settings = {}) =>
  rig.clock.configure(withSettings(BOTH_ROLES, settings, rig.queue));

it('a client with a zero timestamp and a fixed port is right after a lost response', async () => {
  await configure();
  const hosts = new Hosts(rig);
  const question = request({ origin: 0n, receive: 0n, transmit: 0n });

  const exchanges = await sampleMany(async () => {
    await hosts.ask(question);
    return hosts.queuedExchange('out', responseTo, { ...SHORT, question });
  });

  expectAccurate(exchanges.map(offsetErrorNs));
});

it("in version 3, the server's interval stays under 100 ms after a long wait", async () => {
  await configure();
  const hosts = new Hosts(rig);

  const exchanges = await sampleMany(() =>
    hosts.queuedExchange('out', responseTo, {
      backlogMs: 160,
      question: request({ ...SNTP, version: 3 }),
    }),
  );

  for (const [out, back] of exchanges) {
    expect(out.delayNs).toBeGreaterThan(100 * MS);
    expect(intervalNs(back.data)).toBeGreaterThan(0);
    expect(intervalNs(back.data)).toBeLessThan(99 * MS);
  }
  expectAccurate(exchanges.map(offsetErrorNs));
});

it.each([
  ['no transmit timestamp', { ...SNTP, transmit: 0n }],
  ['a transmit timestamp', SNTP],
])('after a long wait of a request with %s, the time is not set back', async (_, header) => {
  await configure();
  const hosts = new Hosts(rig);

  const exchanges = await sampleMany(() =>
    hosts.queuedExchange('out', responseTo, { backlogMs: 160, question: request(header) }),
  );

  for (const [, back] of exchanges) expect(shiftsOf(back).transmitNs).toBeGreaterThanOrEqual(0);
  expectAccurate(exchanges.map(offsetErrorNs));
});

it.each([
  ['one unit before the receive timestamp moves with it', 1n, true],
  ['a minute old stays', 60n << 32n, false],
])('a reference timestamp that is %s', async (_, age, moves) => {
  await configure();
  const receive = 0xee10_0000_0000_0000n;

  const [, { data }] = await new Hosts(rig).queuedExchange('out', (asked) =>
    responseTo(asked, { receive, reference: receive - age }),
  );

  const shown = timestampsOf(data).receive;
  expect(shown).toBeLessThan(receive);
  expect(data.readBigUInt64BE(REFERENCE_OFFSET)).toBe((moves ? shown : receive) - age);
});

describe('with a calibration that is longer than the path', () => {
  const calibrated = { ingressLatency: '30ms' };

  /** An exchange, and the time that it took. The scripted server claims a microsecond of it. */
  async function timed(exchange) {
    const startNs = unixNowNs();
    const legs = await exchange();
    return { legs, roundTripNs: Number(unixNowNs() - startNs) };
  }

  it('the delay is never negative, and the offset is right', async () => {
    await configure(calibrated);
    const hosts = new Hosts(rig);

    const samples = await sampleMany(() => timed(() => hosts.exchange()));

    for (const { legs, roundTripNs } of samples)
      expect(roundTripNs - intervalNs(legs[1].data)).toBeGreaterThan(0);
    expectAccurate(samples.map(({ legs }) => offsetErrorNs(legs)));
    expect(rig.clock.counted()['lan0 corrected']).toBe(samples.length);
  });

  it('nor is that of an interleaved client', async () => {
    await configure(calibrated);
    const hosts = new Hosts(rig);
    let previous = await timed(() => hosts.exchange());

    await sampleMany(async () => {
      const { receive } = timestampsOf(previous.legs[1].data);
      const next = await timed(() =>
        hosts.exchange(request({ origin: receive }), interleavedResponseTo),
      );
      const { transmit } = timestampsOf(next.legs[1].data);
      expect(previous.roundTripNs - between(receive, transmit)).toBeGreaterThan(0);
      previous = next;
    });
  });
});

it.each(['originCorrection', 'delayCorrection'])(
  "an aware server's %s of -0.9 s is refused on a short round trip",
  async (name) => {
    await rig.clock.configure(CLIENTS_ONLY, AWARE);

    const [, back] = await new Hosts(rig).exchange(request(), (asked) =>
      awareResponseTo(asked, { [name]: -900_000_000n * UNITS_PER_NS }),
    );

    expectFieldRemoved(back);
    expect(rig.clock.counted()).toMatchObject({ 'lan0 over_round_trip': 1 });
  },
);

it('ports with the role both serve clients on either side', async () => {
  await rig.clock.configure(withSettings(BOTH_ROLES, { role: 'both' }, rig.queue));
  const [inside, outside] = [new Hosts(rig), new Hosts({ client: rig.server, server: rig.client })];

  const outward = await sampleMany(() => inside.queuedExchange('out', responseTo, SHORT));
  const inward = await sampleMany(() => outside.queuedExchange('back', responseTo, SHORT));

  expectAccurate(outward.map(offsetErrorNs));
  expectAccurate(inward.map(offsetErrorNs));
});
