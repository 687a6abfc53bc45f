import { describe, expect, it } from 'vitest';
import { routed } from '../../lab/index.js';
import {
  correctionField,
  extensionField,
  FIELD_TYPE,
  mac,
  readCorrectionField,
  UNITS_PER_NS,
} from '../../lab/packets/ntp-packets.js';
import { awareResponseTo, expectFieldAdded, expectFieldRemoved } from './support/aware.js';
import {
  AWARE,
  BOTH_CORRECTED,
  BOTH_ROLES,
  CLIENTS_ONLY,
  expectAsSent,
  expectFolded,
  Hosts,
  request,
  responseTo,
  SERVERS_ONLY,
  shiftsOf,
  timestampsOf,
} from './support/exchange.js';
import { IP_VERSIONS, LAN_TO_WAN, likeWires, useRig } from './support/rig.js';
import { expectCorrected } from './support/stamps.js';

const NTS = [extensionField(0x0104, 36), extensionField(FIELD_TYPE.ntsAuthenticator, 40)];
const OTHER = extensionField(0x1234, 28);

const rig = useRig((lab) => likeWires(routed(lab)));

describe('a clients port', () => {
  it.each([
    { awareServers: [] },
    { awareServers: ['198.18.1.3', '198.18.0.0/24', '2001:db8:1::3', '2001:db8::/64'] },
  ])('sends no field to a server outside $awareServers', async (globals) => {
    await rig.clock.configure(CLIENTS_ONLY, globals);

    for (const ip of IP_VERSIONS) (await new Hosts(rig, ip).exchange()).forEach(expectAsSent);

    expect(rig.clock.counted()).toMatchObject({ 'wan0 no_field': 2 });
  });

  it.each([
    ['::/0', 'ipv4'],
    ['0.0.0.0/0', 'ipv6'],
  ])('does not take %s to cover %s', async (prefix, ip) => {
    await rig.clock.configure(CLIENTS_ONLY, { awareServers: [prefix] });

    expectAsSent(await new Hosts(rig, ip).ask());
  });

  it('adds a field of the configured type', async () => {
    await rig.clock.configure(CLIENTS_ONLY, { ...AWARE, fieldType: 0xf123 });

    const legs = await new Hosts(rig).exchange(request(), (asked) =>
      awareResponseTo(asked, { type: 0xf123 }),
    );

    expectFieldAdded(legs[0], 0xf123);
    expectFolded(legs);
  });

  it.each([1000, -1000, 0])('takes exactly %i ns off the receive timestamp', async (ns) => {
    await rig.clock.configure(CLIENTS_ONLY, AWARE);

    const [, back] = await new Hosts(rig).exchange(request(), (asked) =>
      awareResponseTo(asked, { originCorrection: BigInt(ns) * UNITS_PER_NS }),
    );

    expect(shiftsOf(back).receiveNs).toBe(ns);
  });

  it('leaves an exchange alone whose request has another field', async () => {
    await rig.clock.configure(CLIENTS_ONLY, AWARE);

    (await new Hosts(rig).exchange(request({}, OTHER))).forEach(expectAsSent);
  });

  it("takes the field from before a response's other fields", async () => {
    await rig.clock.configure(CLIENTS_ONLY, AWARE);

    const [out, back] = await new Hosts(rig).exchange(request(), (asked) =>
      Buffer.concat([awareResponseTo(asked), OTHER]),
    );

    expect(back.data.subarray(48)).toEqual(OTHER);
    expectFolded([out, { ...back, data: back.data.subarray(0, 48) }]);
  });

  it('is in transit for a client that sends its own field', async () => {
    await rig.clock.configure(CLIENTS_ONLY, AWARE);

    const legs = await new Hosts(rig).exchange(request({}, correctionField()), awareResponseTo);

    for (const leg of legs) expectCorrected(leg, LAN_TO_WAN, leg.sent);
    expect(rig.clock.counted()).toEqual(BOTH_CORRECTED);
  });
});

describe.each([
  { name: 'a servers port', roles: SERVERS_ONLY },
  { name: 'a servers port behind a clients port', roles: BOTH_ROLES },
])('$name, given an aware client', ({ roles }) => {
  it('returns what earlier routers added, as the origin values', async () => {
    await rig.clock.configure(roles);
    const earlier = { delayCorrection: 500_000_000n * UNITS_PER_NS + 77n, pathId: 0xffff };

    const [out, back] = await new Hosts(rig).exchange(request({}, correctionField(earlier)));

    const { originCorrection, originId } = expectFieldAdded(back);
    expect(originId).toBe(LAN_TO_WAN - 1);
    expect(originCorrection % UNITS_PER_NS).toBe(77n);
    const addedNs = Number((originCorrection - earlier.delayCorrection) / UNITS_PER_NS);
    expect(addedNs).toBeGreaterThan(0);
    expect(addedNs).toBeLessThan(out.delayNs);
  });

  it.each([28, 300, 1300])('takes off a field that %i octets follow', async (size) => {
    await rig.clock.configure(roles);
    const after = extensionField(0x4321, size);

    for (const ip of IP_VERSIONS) {
      const sent = request({}, OTHER, correctionField(), after);
      const [out, back] = await new Hosts(rig, ip).exchange(sent);

      expect(out.data).toEqual(Buffer.concat([sent.subarray(0, 48), OTHER, after]));
      expect(expectFieldAdded(back).originId).toBe(LAN_TO_WAN);
    }
  });

  it('takes off and puts back a field after an NTS authenticator', async () => {
    await rig.clock.configure(roles);

    const [out, back] = await new Hosts(rig).exchange(
      request({}, ...NTS, correctionField()),
      (asked) => responseTo(asked, {}, ...NTS),
    );

    expectFieldRemoved(out);
    expect(expectFieldAdded(back)).toMatchObject({ originId: LAN_TO_WAN, pathId: LAN_TO_WAN });
  });

  it.each([
    ['a MAC', (asked) => responseTo(asked, {}, mac(20))],
    ["a kiss-o'-death", (asked) => responseTo(asked, { stratum: 0 })],
  ])('adds no field to a response with %s', async (_, respond) => {
    await rig.clock.configure(roles);

    const [, back] = await new Hosts(rig).exchange(request({}, correctionField()), respond);

    expectAsSent(back);
  });

  it('adds no second field for a server that sends one unasked', async () => {
    await rig.clock.configure(roles);

    const [, back] = await new Hosts(rig).exchange(request({}, correctionField()), (asked) =>
      responseTo(asked, {}, correctionField()),
    );

    expect(back.data).toHaveLength(back.sent.length);
    expect(readCorrectionField(back.data).pathId).toBe(LAN_TO_WAN);
  });
});

describe.each([
  { name: 'both roles', roles: BOTH_ROLES },
  { name: 'a clients port', roles: CLIENTS_ONLY },
  { name: 'a servers port', roles: SERVERS_ONLY },
])('with $name, these pass byte for byte:', ({ roles }) => {
  it.each([
    ['a short MAC', [mac(20)]],
    ['a long MAC that looks like a field', [mac(24, 0xf506_0018)]],
    ['a field under a MAC', [correctionField(), mac(20)]],
    ['NTS', NTS],
    ['a field under NTS', [correctionField(), ...NTS]],
  ])('an exchange with %s', async (_, parts) => {
    await rig.clock.configure(roles, AWARE);

    const legs = await new Hosts(rig).exchange(request({}, ...parts), (asked) =>
      responseTo(asked, {}, ...parts),
    );

    legs.forEach(expectAsSent);
    if (roles !== BOTH_ROLES) return;
    // Which of the two ways took longer on an idle router is chance.
    expect(Object.keys(rig.clock.counted()).sort().join()).toMatch(
      /^lan0 (held|overdue),wan0 authenticated$/,
    );
  });

  it('NTPv3 with a MAC', async () => {
    await rig.clock.configure(roles, AWARE);
    const hosts = new Hosts(rig);

    for (const size of [12, 20, 24, 36]) {
      const legs = await hosts.exchange(request({ version: 3 }, mac(size)), (asked) =>
        responseTo(asked, {}, mac(size)),
      );
      legs.forEach(expectAsSent);
    }
  });

  it('an untruncated MAC whose key ID is also its size', async () => {
    await rig.clock.configure(roles, AWARE);

    const legs = await new Hosts(rig).exchange(request({}, mac(36, 36)), (asked) =>
      responseTo(asked, {}, mac(36, 36)),
    );

    legs.forEach(expectAsSent);
  });

  it('the response to a plain request, if it is authenticated', async () => {
    await rig.clock.configure(roles, AWARE);
    const hosts = new Hosts(rig);

    for (const parts of [[mac(4, 0)], [correctionField(), mac(20)], NTS]) {
      const respond = (asked) => responseTo(asked, {}, ...parts);
      expectAsSent((await hosts.exchange(request(), respond))[1]);
    }
  });

  it('the response to an authenticated request, though it is plain', async () => {
    await rig.clock.configure(roles, AWARE);

    (await new Hosts(rig).exchange(request({}, mac(20)))).forEach(expectAsSent);
  });

  it.each([1, 2, 5, 6, 7])('mode %i', async (mode) => {
    await rig.clock.configure(roles, AWARE);
    const hosts = new Hosts(rig);

    const legs = await hosts.exchange(request({ mode }), (asked) => responseTo(asked, { mode }));

    legs.forEach(expectAsSent);
    expectAsSent(await hosts.ask(request({ mode, version: 2 }).subarray(0, 12)));
  });
});

// chrony takes a change in their distance for a step of the server's clock.
it("keeps chrony's monotonic receive timestamp at its distance from the real one", async () => {
  await rig.clock.configure(BOTH_ROLES);
  const field = extensionField(0xf323, 28);
  const distance = (packet) => packet.readBigUInt64BE(48 + 16) - timestampsOf(packet).receive;

  const [, back] = await new Hosts(rig).exchange(request({}, field), (asked) =>
    responseTo(asked, {}, field),
  );

  expect(distance(back.data)).toBe(distance(back.sent));
});

describe("a kiss-o'-death for a stock client", () => {
  const kiss = (asked, ...parts) => responseTo(asked, { stratum: 0 }, ...parts);

  it('passes byte for byte', async () => {
    await rig.clock.configure(BOTH_ROLES);

    (await new Hosts(rig).exchange(request(), kiss)).forEach(expectAsSent);

    expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 1, 'lan0 kiss_of_death': 1 });
  });

  it("loses only an aware server's field", async () => {
    await rig.clock.configure(CLIENTS_ONLY, AWARE);

    const [, back] = await new Hosts(rig).exchange(request(), (asked) =>
      kiss(asked, correctionField({ originCorrection: UNITS_PER_NS })),
    );

    expectFieldRemoved(back);
  });
});
