import { beforeEach, describe, expect, it } from 'vitest';
import { unixNowNs } from '../../host/system-clock.js';
import { ntp, readCorrectionField, UNITS_PER_NS } from '../../lab/packets/ntp-packets.js';
import { ETHER_TYPE, frame, IP_PROTOCOL } from '../../lab/packets/packets.js';
import { ptp, PTP_EVENT_PORT } from '../../lab/packets/ptp-packets.js';
import { IFB_IFINDEX, LAN, UNMANAGED, WAN } from './support/network.js';
import { REQUEST } from './support/packet-tables.js';
import { expectSameOctets, openRig } from './support/rig.js';

const rig = openRig();

const now = () => process.hrtime.bigint();
const addedNs = (out: Buffer) =>
  (readCorrectionField(out).delayCorrection - readCorrectionField(REQUEST).delayCorrection) /
  UNITS_PER_NS;

/** Runs `action` between two clock readings. */
function timed<T extends object>(action: () => T) {
  const start = now();
  return { ...action(), start, end: now() };
}

describe.each([
  ['an IP skb', 'tc', []],
  ['an skb with no Ethernet header', 'tc-l3', []],
  ['an skb with tags in the frame', 'tc', [ETHER_TYPE.qinq, ETHER_TYPE.vlan]],
] as const)('the arrival of %s', (_, entry, tags) => {
  const vlans = [...tags];
  const packet = frame(REQUEST, { vlans });
  const leave = (...args: Parameters<typeof rig.tcOut>) => rig.tally(() => rig.tcOut(...args));
  const expectNotForwarded = (left: ReturnType<typeof leave>) => {
    expect(left.counted).toEqual({ 'wan ntpv4 not_forwarded': 1 });
    expectSameOctets(left.frame, packet);
  };
  beforeEach(() => rig.setUp(entry));

  it('gives identical packets, and each copy of a flood, their own times', () => {
    const [first, second] = [timed(() => rig.tcIn(packet)), timed(() => rig.tcIn(packet))];
    for (const arrived of [second, first, first, second]) {
      const left = timed(() => rig.tcOut(packet, arrived));
      expect(addedNs(left.frame)).toBeGreaterThanOrEqual(left.start - arrived.end);
      expect(addedNs(left.frame)).toBeLessThanOrEqual(left.end - arrived.start);
    }
  });

  it('survives a change of addresses and ports', () => {
    const translated = frame(REQUEST, { vlans, source: '198.51.100.1', sourcePort: 61000 });
    expect(leave(translated, rig.tcIn(packet)).counted).toEqual({ 'wan ntpv4 corrected': 1 });
  });

  it('is counted at the egress port only', () => {
    expect(rig.tally(() => rig.tcIn(packet)).counted).toEqual({});
    expect(rig.tally(() => rig.tcIn(frame(ntp(), { vlans }))).counted).toEqual({});
  });

  it('leaves the mark alone, and nothing of ours on the departing skb', () => {
    const arrived = rig.tcIn(packet, { mark: 0xdeadbeef });
    expect(rig.tcOut(packet, arrived)).toMatchObject({ mark: 0xdeadbeef, tstamp: 0n, hash: 0 });
  });

  it('never sets a delivery time in the future, which fq would wait for', () => {
    for (let sent = 0; sent < 200; sent++) expect(rig.tcIn(packet).tstamp).toBeLessThan(now());
  });

  it('is missing from a packet that the router sent itself', () => {
    expectNotForwarded(leave(packet, { ingressIfindex: 0 }));
  });

  it('is missing from a packet that came by an unmanaged device', () => {
    const arrived = rig.tcIn(packet, { ifindex: UNMANAGED.ifindex });
    expect(arrived).toMatchObject({ tstamp: 0n, hash: 0 });
    expectNotForwarded(leave(packet, arrived));
  });

  it("is not mistaken for a sender's own delivery time, which stays", () => {
    const tstamp = rig.tcIn(packet).tstamp + 2n ** 32n;
    const left = leave(packet, { tstamp });
    expectNotForwarded(left);
    expect(left.tstamp).toBe(tstamp);
  });

  it("is lost, and not replaced with another's, once very many packets have overtaken it", () => {
    const arrived = rig.tcIn(packet);
    const other = frame(Buffer.from(REQUEST).fill(0x55, 40, 48), { vlans });
    rig.tcIn(other, { repeat: 70_000 });
    expectNotForwarded(leave(packet, arrived));
  });

  it('changes nothing in a packet that leaves by an unmanaged device', () => {
    const left = leave(packet, { ...rig.tcIn(packet), ifindex: UNMANAGED.ifindex });
    expect(left.counted).toEqual({});
    expectSameOctets(left.frame, packet);
  });

  it('serves a packet that turns round on its port', () => {
    const left = leave(packet, { ...rig.tcIn(packet), ifindex: LAN.ifindex });
    expect(left.counted).toEqual({ 'lan ntpv4 corrected': 1 });
    const before = readCorrectionField(packet).pathId;
    expect(readCorrectionField(left.frame).pathId).toBe(before + 2 * rig.rules.ingressId);
  });

  it('counts the time in the IFB of a device above, and does not queue the packet again', () => {
    rig.setUp(entry, { wan: { queue: { macvlanIfindex: 900, relayIfindex: 901 } } });
    const arrived = timed(() => rig.tcIn(packet));

    const dequeuedAt = now();
    const left = leave(packet, { ...arrived, ingressIfindex: IFB_IFINDEX });
    expect(left.counted).toEqual({ 'wan ntpv4 corrected': 1 });
    expect(addedNs(left.frame)).toBeGreaterThan(dequeuedAt - arrived.end);
  });

  it("counts a packet once, though the operator's IFB sends it through the hook again", () => {
    const plain = frame(ntp(), { vlans });
    expect(leave(plain).counted).toEqual({ 'wan ntpv4 no_field': 1 });
    expect(leave(plain, { ingressIfindex: IFB_IFINDEX }).counted).toEqual({});
  });

  it('is applied once, as the upper port, when a packet leaves by stacked ports', () => {
    for (const managedBelow of ['some', 'all'] as const) {
      rig.setUp(entry, { wan: { managedBelow } });
      const { counted, frame: out } = rig.tally(() => {
        const upper = rig.tcOut(packet, { ...rig.tcIn(packet), ifindex: WAN.ifindex });
        return rig.tcOut(upper.frame, { ...upper, ifindex: LAN.ifindex });
      });
      expect(counted).toEqual({ 'wan ntpv4 corrected': 1 });
      const { ingressId, egressId } = rig.rules;
      const before = readCorrectionField(packet).pathId;
      expect(readCorrectionField(out).pathId).toBe(before + ingressId + egressId);
    }
  });
});

describe.each(['tc', 'tc-l3'] as const)('the %s programs', (entry) => {
  beforeEach(() => rig.setUp(entry));

  it.each([
    ['TCP', frame(REQUEST, { protocol: IP_PROTOCOL.tcp })],
    ['other UDP', frame(REQUEST, { ip: 6, destinationPort: 53 })],
    ['ARP', frame(REQUEST, { etherType: ETHER_TYPE.arp })],
    ['NTP with no field', frame(ntp())],
  ])("leave the skb's time, mark and hash alone on %s", (_, packet) => {
    const skb = { tstamp: 1_234_567_890_123n, mark: 77, hash: 5 };
    expect(rig.tcIn(packet, skb)).toMatchObject(skb);
    expect(rig.tcOut(packet, skb)).toMatchObject(skb);
  });

  const gsoSize = REQUEST.length;
  const merged = (count: number, ip: 4 | 6 = 4, last = Buffer.alloc(0)) =>
    frame(Buffer.concat([...Array<Buffer>(count).fill(REQUEST), last]), { ip });

  it.each([
    ['2 datagrams', merged(2), 2],
    ['40 datagrams over IPv6', merged(40, 6), 40],
    ['3 datagrams and a shorter one', merged(3, 4, Buffer.from(ntp())), 4],
  ])('pass a merged skb of %s unchanged, and count each', (_, packet, count) => {
    const left = rig.tally(() => rig.forward(packet, { gsoSize }));
    expect(left.counted).toEqual({ 'wan ntpv4 coalesced': count });
    expectSameOctets(left.frame, packet);
  });

  it('correct each datagram that a shaper cuts from a merged skb', () => {
    const arrived = rig.tcIn(merged(2), { gsoSize });
    const { counted } = rig.tally(() => [1, 2].map(() => rig.tcOut(frame(REQUEST), arrived)));
    expect(counted).toEqual({ 'wan ntpv4 corrected': 2 });
  });

  it('count a merged skb as disabled while the protocol is off', () => {
    rig.setUp(entry, { ntpv4: false });
    const { counted } = rig.tally(() => rig.forward(merged(2), { gsoSize }));
    expect(counted).toEqual({ 'wan ntpv4 disabled': 2 });
  });
});

describe("the kernel's receive timestamp", () => {
  const packet = frame(REQUEST);
  const stayNs = (tstamp: bigint) => addedNs(rig.forward(packet, { tstamp }).frame);
  beforeEach(() => rig.setUp('tc'));

  it('is the arrival time, so that a wait in the backlog counts', () => {
    const stamp = unixNowNs() - 20_000_000n;
    for (const tstamp of [stamp, stamp + 1000n]) {
      const leastNs = unixNowNs() - tstamp;
      const stay = stayNs(tstamp);
      expect(stay).toBeGreaterThan(leastNs / 2n);
      expect(stay).toBeLessThan(unixNowNs() - tstamp);
    }
  });

  it.each([
    ['too old', -300_000_000n],
    ['in the future', 3_600_000_000_000n],
    ['of another clock', -(10n ** 18n)],
  ])('is not trusted when it is %s', (_, offsetNs) => {
    const { stay, start, end } = timed(() => ({ stay: stayNs(unixNowNs() + offsetNs) }));
    expect(stay).toBeGreaterThan(0n);
    expect(stay).toBeLessThan(end - start);
  });
});

it('does not look into a PPPoE frame whose code is not that of session data', () => {
  rig.setUp('tc');
  const packet = frame(REQUEST, { pppoe: true });
  packet[15] = 0xa7; // the code, which now says PADT
  const left = rig.tally(() => rig.forward(packet));
  expect(left.counted).toEqual({});
  expectSameOctets(left.frame, packet);
});

it("lets a PTP message go first in a port's queue, but not with bulk data after it", () => {
  const queue = { macvlanIfindex: 900, relayIfindex: 901, bytesPerSecond: 10n ** 9n };
  rig.setUp('tc', { ptp: true, wan: { queue } });
  const goesFirst = (octets: number) => {
    const packet = frame(ptp({ trailer: Buffer.alloc(octets) }), {
      destinationPort: PTP_EVENT_PORT,
    });
    const devices = { ifindex: WAN.ifindex, ingressIfindex: LAN.ifindex };
    return rig.tcOutOrDetour(packet, devices).priority !== 0;
  };
  expect([0, 2, 1000].map(goesFirst)).toEqual([true, true, false]);
});
