import { describe, expect, it } from 'vitest';
import { addVeth, connectSubnet, routed } from '../../lab/index.js';
import { correctionField, extensionField, UNITS_PER_NS } from '../../lab/packets/ntp-packets.js';
import { awareResponseTo, expectFieldAdded, expectFieldRemoved } from './support/aware.js';
import {
  AWARE,
  BOTH_ROLES,
  CLIENTS_ONLY,
  expectAsSent,
  expectStockExchange,
  Hosts,
  request,
  responseTo,
  SERVERS_ONLY,
  withSettings,
} from './support/exchange.js';
import { IP_VERSIONS, likeWires, useRig } from './support/rig.js';

const SECOND = 1_000_000_000n * UNITS_PER_NS;
const MTU = 1400;
const HEADERS_SIZE = { ipv4: 28, ipv6: 48 };

describe("the client gets the server's own timestamps", () => {
  const rig = useRig((lab) => likeWires(routed(lab)));

  it('when the response answers no known request', async () => {
    await rig.clock.configure(BOTH_ROLES);
    const hosts = new Hosts(rig);
    await hosts.ask();

    expectAsSent(await hosts.answer(responseTo(request())));
    expectFieldRemoved(await hosts.answer(responseTo(request(), {}, correctionField())));
    expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 1, 'lan0 no_state': 2 });
  });

  it('when the roles began after the request', async () => {
    await rig.clock.configure({ lan0: {}, wan0: {} });
    const hosts = new Hosts(rig);
    const { data } = await hosts.ask();
    await rig.clock.configure(BOTH_ROLES);

    expectAsSent(await hosts.answer(responseTo(data)));
    expect(rig.clock.counted()).toEqual({ 'lan0 no_state': 1 });
  });

  it('when an aware server answers without the field', async () => {
    await rig.clock.configure(CLIENTS_ONLY, AWARE);

    expectAsSent((await new Hosts(rig).exchange())[1]);
    expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 1, 'lan0 no_field': 1 });
  });

  it.each([
    ['over_limit', { originCorrection: 61n * SECOND }],
    ['over_limit', { originCorrection: -61n * SECOND }],
    ['over_limit', { delayCorrection: 61n * SECOND }],
    ['over_limit', { delayCorrection: 2n ** 63n - 1n }],
    ['over_limit', { originCorrection: -(2n ** 63n) }],
    ['over_round_trip', { originCorrection: 50n * SECOND }],
    ['over_round_trip', { delayCorrection: 50n * SECOND }],
  ])('when the correction is %s: %o', async (result, values) => {
    await rig.clock.configure(CLIENTS_ONLY, { ...AWARE, maxCorrection: '60s' });

    const [, back] = await new Hosts(rig).exchange(request(), (asked) =>
      awareResponseTo(asked, values),
    );

    expectFieldRemoved(back);
    expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 1, [`lan0 ${result}`]: 1 });
  });

  it.each([
    ['request', { lan0: { ingressLatency: '100ms' }, wan0: { maxCorrection: '50ms' } }],
    ['response', { wan0: { ingressLatency: '100ms' }, lan0: { maxCorrection: '50ms' } }],
  ])("when the %s passes its egress port's limit", async (_, ports) => {
    await rig.clock.configure(withSettings(BOTH_ROLES, {}, ports));

    (await new Hosts(rig).exchange()).forEach(expectAsSent);
    expect(Object.keys(rig.clock.counted()).join()).toContain('over_limit');
  });

  it('and a stock server sees no field that is over the limit', async () => {
    await rig.clock.configure(SERVERS_ONLY);
    const field = correctionField({ delayCorrection: 2n * SECOND });

    const [out, back] = await new Hosts(rig).exchange(request({}, field));

    expectFieldRemoved(out);
    expectAsSent(back);
  });
});

describe('a reply that comes in by another port', () => {
  const rig = useRig((lab) => {
    const topology = likeWires(routed(lab));
    const { client, server, router } = topology;
    const [, relay] = connectSubnet(...addVeth([server.ns, 'eth1'], [router.ns, 'relay0']), 7);
    server.ns.ip(...IP_VERSIONS.map((ip) => `route add ${client[ip]} via ${relay[ip]}`));
    router.ns.sysctl({ 'ipv4/conf/all/rp_filter': 0, 'ipv4/conf/relay0/rp_filter': 0 });
    return topology;
  });

  it.each(IP_VERSIONS)('is as the server sent it if that is unmanaged, over %s', async (ip) => {
    await rig.clock.configure(BOTH_ROLES);

    (await new Hosts(rig, ip).exchange()).forEach(expectAsSent);
  });

  it.each(IP_VERSIONS)('still loses the field if that is unmanaged, over %s', async (ip) => {
    await rig.clock.configure(CLIENTS_ONLY, AWARE);

    expectFieldRemoved((await new Hosts(rig, ip).exchange(request(), awareResponseTo))[1]);
  });

  it.each(IP_VERSIONS)('is corrected if that is a servers port too, over %s', async (ip) => {
    await rig.clock.configure({ ...BOTH_ROLES, relay0: { role: 'servers' } });

    expectStockExchange(await new Hosts(rig, ip).exchange());
  });
});

describe('a request on a very narrow link', () => {
  const rig = useRig((lab) => likeWires(routed(lab)));
  const GROWN_SIZE = HEADERS_SIZE.ipv4 + 48 + 28;

  it.each([
    { mtu: GROWN_SIZE, result: 'corrected', check: expectFieldAdded },
    { mtu: GROWN_SIZE - 1, result: 'no_room', check: expectAsSent },
  ])('is $result at an MTU of $mtu', async ({ mtu, result, check }) => {
    rig.router.ns.ip(`link set wan0 mtu ${mtu}`);
    await rig.clock.configure(CLIENTS_ONLY, AWARE);

    check(await new Hosts(rig).ask());

    expect(rig.clock.counted()).toEqual({ [`wan0 ${result}`]: 1 });
  });
});

describe.each(IP_VERSIONS)('at the MTU, over %s', (ip) => {
  const rig = useRig((lab) => likeWires(routed(lab, { mtu: MTU })));
  const leaving = (room) => extensionField(0x1234, MTU - HEADERS_SIZE[ip] - 48 - room);

  it('a response grows if it just fits, and otherwise goes on as it is', async () => {
    await rig.clock.configure(SERVERS_ONLY);
    const hosts = new Hosts(rig, ip);
    const respondWith = async (field) => {
      const { data } = await hosts.ask(request({}, correctionField()));
      return hosts.answer(responseTo(data, {}, field));
    };

    expectFieldAdded(await respondWith(leaving(28)));
    expectAsSent(await respondWith(leaving(24)));
    expect(rig.clock.counted()).toMatchObject({ 'lan0 corrected': 1, 'lan0 no_room': 1 });
  });

  it('fragments pass as they are', async () => {
    await rig.clock.configure(BOTH_ROLES, AWARE);
    const parts = [leaving(-400), correctionField()];

    const legs = await new Hosts(rig, ip).exchange(request({}, ...parts), (asked) =>
      responseTo(asked, {}, ...parts),
    );

    legs.forEach(expectAsSent);
  });
});
