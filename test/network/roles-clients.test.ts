import { describe, expect, it } from 'vitest';
import { NtpClient } from '../../host/client.js';
import { NtpServer } from '../../host/server.js';
import { natted } from '../../lab/index.js';
import { correctionField } from '../../lab/packets/ntp-packets.js';
import {
  AWARE,
  BOTH_CORRECTED,
  BOTH_ROLES,
  CLIENTS_ONLY,
  expectAsSent,
  expectFolded,
  expectShareOf,
  expectStockExchange,
  expectStockResponse,
  Hosts,
  interleavedResponseTo,
  request,
  responseTo,
  ROLE_MODES,
  shiftsOf,
  timestampsOf,
  withSettings,
  type Leg,
} from './support/exchange.js';
import { slowQueue } from './support/queue.js';
import { IP_VERSIONS, likeWires, useRig } from './support/rig.js';
import { Station } from './support/station.js';

const ZEROS = { origin: 0n, receive: 0n, transmit: 0n };

const rig = useRig((lab) => {
  const topology = likeWires(natted(lab));
  return { ...topology, queues: { lan0: { queue: slowQueue(topology.router.lan) } } };
});

describe.each(ROLE_MODES)('an interleaved client (RFC 9769), in mode %s', (mode) => {
  const after = (previous) => request({ origin: timestampsOf(previous.data).receive });
  const configure = () => rig.clock.configure(withSettings(BOTH_ROLES, { mode }, rig.queues));

  it.each(IP_VERSIONS)('gets each delay on the timestamp it belongs to, over %s', async (ip) => {
    await configure();
    const hosts = new Hosts(rig, ip);
    const [, slow] = await hosts.queuedExchange('back');

    let previous = slow;
    for (let round = 0; round < 3; round++) {
      const [out, back] = await hosts.exchange(after(previous), interleavedResponseTo);

      const { receive: origin } = timestampsOf(previous.sent);
      expectAsSent({ data: out.data, sent: request({ ...timestampsOf(out.sent), origin }) });
      expectStockResponse(back);
      expectShareOf(shiftsOf(back).receiveNs, out);
      expectShareOf(shiftsOf(back).transmitNs, previous, previous === slow);
      previous = back;
    }
  });

  it('may use a new source port for each request', async () => {
    await configure();
    const hosts = new Hosts(rig);
    const [, slow] = await hosts.queuedExchange('back');

    const [out, back] = await hosts.fromNewPort().exchange(after(slow), interleavedResponseTo);

    expect(timestampsOf(out.data).origin).toBe(timestampsOf(slow.sent).receive);
    expectShareOf(shiftsOf(back).transmitNs, slow, true);
  });

  it('may repeat its origin after a lost response', async () => {
    await configure();
    const hosts = new Hosts(rig);
    const [, slow] = await hosts.queuedExchange('back');
    await hosts.ask(after(slow));

    const [out] = await hosts.exchange(after(slow), interleavedResponseTo);

    expect(timestampsOf(out.data).origin).toBe(timestampsOf(slow.sent).receive);
  });

  it("gets the response's own delay if the server answers in the basic mode", async () => {
    await configure();
    const hosts = new Hosts(rig);
    const [, slow] = await hosts.queuedExchange('back');

    expectFolded(await hosts.exchange(after(slow)));
  });

  it('gets no delay for a response from before the router began', async () => {
    await rig.clock.configure({});
    const hosts = new Hosts(rig);
    const [, unseen] = await hosts.exchange();
    await configure();

    const [out, first] = await hosts.exchange(after(unseen), interleavedResponseTo);
    const [, second] = await hosts.exchange(after(first), interleavedResponseTo);

    expectAsSent(out);
    expect(shiftsOf(first).transmitNs).toBe(0);
    expectShareOf(shiftsOf(second).transmitNs, first);
  });
});

describe('a simple client', () => {
  /** Without a transmit timestamp in the request, only the difference of the two waits is applied. */
  function expectDifferenceRemoved([out, back]: [Leg, Leg]): void {
    const { receiveNs, transmitNs } = shiftsOf(back);
    expectAsSent(out);
    expectStockResponse(back);
    expect(transmitNs).toBeGreaterThanOrEqual(0);
    expect(receiveNs - transmitNs).toBeLessThan(out.delayNs);
    expect(transmitNs - receiveNs).toBeLessThan(back.delayNs);
  }

  it.each([1, 2, 3, 4])('of version %i is corrected, with all timestamps zero', async (version) => {
    await rig.clock.configure(BOTH_ROLES);
    const hosts = new Hosts(rig);

    expectStockExchange(await hosts.exchange(request({ version })));
    expectDifferenceRemoved(await hosts.exchange(request({ version, ...ZEROS })));
    expectDifferenceRemoved(await hosts.exchange(request({ version, ...ZEROS })));
    expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 3, 'lan0 corrected': 3 });
  });

  it('of version 3 is not given a field, even for an aware server', async () => {
    await rig.clock.configure(CLIENTS_ONLY, AWARE);

    (await new Hosts(rig).exchange(request({ version: 3 }))).forEach(expectAsSent);
    expect(rig.clock.counted()).toMatchObject({ 'wan0 other_version': 1 });
  });

  it('with two equal requests outstanding has one response corrected, as to the latest', async () => {
    await rig.clock.configure(BOTH_ROLES);
    const hosts = new Hosts(rig);
    await hosts.ask(request(ZEROS));
    const latest = await hosts.ask(request(ZEROS));

    expectDifferenceRemoved([latest, await hosts.answer(responseTo(latest.data))]);
    expectAsSent(await hosts.answer(responseTo(latest.data)));

    expect(rig.clock.counted()).toEqual({
      'wan0 corrected': 2,
      'lan0 corrected': 1,
      'lan0 no_state': 1,
    });
  });

  it('with two different requests outstanding is corrected in any order', async () => {
    await rig.clock.configure(BOTH_ROLES);
    const hosts = new Hosts(rig);
    const asked = [await hosts.ask(), await hosts.ask()];

    for (const out of asked.reverse())
      expectFolded([out, await hosts.answer(responseTo(out.data))]);
  });

  it('is corrected across the end of the era in 2036', async () => {
    await rig.clock.configure(BOTH_ROLES);

    const legs = await new Hosts(rig).exchange(request(), (asked) =>
      responseTo(asked, { receive: 1n, transmit: 2n ** 64n - 1n }),
    );

    expectStockExchange(legs);
    expect(rig.clock.counted()).toEqual(BOTH_CORRECTED);
  });

  it('still sees a zero timestamp, which marks a response as invalid', async () => {
    await rig.clock.configure(BOTH_ROLES);
    const hosts = new Hosts(rig);

    for (const name of ['receive', 'transmit']) {
      const respond = (asked) => responseTo(asked, { [name]: 0n });
      const [, back] = await hosts.exchange(request(), respond);
      expect(timestampsOf(back.data)[name]).toBe(0n);
    }
  });
});

describe.each(IP_VERSIONS)("on role ports, over %s, the router's own", (ip) => {
  const self = (port) => ({ ...port, ns: rig.router.ns });

  it.each([
    ['server', () => ({ client: rig.client, server: self(rig.router.lan) })],
    ['client', () => ({ client: self(rig.router.wan), server: rig.server })],
  ])('%s exchanges packets as they are', async (_, ends) => {
    await rig.clock.configure(withSettings(BOTH_ROLES, {}, rig.queues), AWARE);
    const hosts = new Hosts(ends(), ip);

    for (const parts of [[], [correctionField()]]) {
      const respond = (asked) => responseTo(asked, {}, ...parts);
      (await hosts.exchange(request({}, ...parts), respond)).forEach(expectAsSent);
    }
  });
});

it.each(IP_VERSIONS)(
  'corrects for others while the router serves on any %s address',
  async (ip) => {
    await rig.clock.configure(BOTH_ROLES);
    new Station(rig.router.ns, ip === 'ipv4' ? '0.0.0.0' : '::', 123);

    expectStockExchange(await new Hosts(rig, ip).exchange());
  },
);

it("lets ntptc's own client correct its exchange with a server behind a servers port", async () => {
  await rig.clock.configure(BOTH_ROLES);
  const { client, server } = rig;
  const address = server.ipv4;
  const hosts = [
    server.ns.enter(() => new NtpServer({ address, localStratum: 1 })),
    client.ns.enter(() => new NtpClient({ address, timeoutMs: 20_000 })),
  ];

  const sample = await hosts[1].query().finally(() => hosts.forEach((host) => host.close()));

  expect(sample).toMatchObject({ corrected: true });
  expect(sample.originCorrectionNs).toBeGreaterThan(0);
});
