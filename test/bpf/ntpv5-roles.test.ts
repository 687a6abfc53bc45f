// Stock NTPv5 hosts, by draft-ietf-ntp-ntpv5-07, with a clock that the test sets.
import { beforeEach, expect, it } from 'vitest';
import { extensionField, ntpHeader, paddedField } from '../../lab/packets/ntp-packets.js';
import { frame } from '../../lab/packets/packets.js';
import { shiftsOf } from '../network/support/exchange.js';
import { LAN, WAN } from './support/network.js';
import { openRigWithClock } from './support/set-clock.js';

const { rig, clock } = openRigWithClock();
const HEADERS = 42;
const OFFSETS = {
  era: 13,
  flags: 14,
  serverCookie: 16,
  clientCookie: 24,
  receive: 32,
  transmit: 40,
};
const BACK = {
  source: '198.51.100.2',
  destination: '192.0.2.2',
  sourcePort: 123,
  destinationPort: 40123,
};
const MICROSECOND = 4295n;

function draft(number: string): Buffer {
  const field = paddedField(0xf5ff, 27).fill(0, 4);
  field.write(`draft-ietf-ntp-ntpv5-${number}`, 4);
  return field;
}

let cookie = 1n;

function message(mode: number, fields: Buffer[], { flags = 0, era = 0, ...words } = {}): Buffer {
  const header = ntpHeader({ version: 5, mode }).fill(0, 1);
  header[1] = mode === 4 ? 2 : 0;
  header[OFFSETS.era] = era;
  header.writeUInt16BE(flags, OFFSETS.flags);
  for (const [name, value] of Object.entries(words)) header.writeBigUInt64BE(value, OFFSETS[name]);
  return Buffer.concat([header, ...fields]);
}

/** Takes a frame through the router in this time. A hold needs a device, so it counts as `cannot_hold`. */
function cross(packet: Buffer, from, to, ns: bigint): Buffer {
  const arrived = rig.tcIn(packet, { ifindex: from.ifindex });
  clock.wait(ns);
  const devices = { ifindex: to.ifindex, ingressIfindex: from.ifindex };
  return rig.tcOut(arrived.frame, { ...arrived, ...devices }).frame;
}

/** The request waits 30 ms in the router, and the response 1 ms. */
function exchange(fields: Buffer[], { flags = 0, receive = 1n << 63n, era = 0, echoed = 0n } = {}) {
  const clientCookie = ++cookie;
  const asked = frame(message(3, fields, { flags, clientCookie }));
  const transmit = receive + MICROSECOND;
  const times = {
    receive,
    transmit,
    serverCookie: receive - 1n,
    clientCookie: echoed || clientCookie,
  };
  const sent = message(4, fields, { flags: flags | 1, era, ...times });
  return rig.tally(() => {
    expect(cross(asked, LAN, WAN, 30_000_000n)).toEqual(asked);
    clock.wait(10_000_000n);
    const packet = cross(frame(sent, BACK), WAN, LAN, 1_000_000n);
    const data = packet.subarray(HEADERS);
    expect(packet, 'a frame with valid checksums').toEqual(frame(data, BACK));
    return { sent, data };
  });
}

beforeEach(() =>
  rig.setUp('tc', { hold: true, lan: { role: 'clients' }, wan: { role: 'servers' } }),
);

it('moves the two timestamps of a plain response, and nothing else', () => {
  const outcome = exchange([draft('07'), extensionField(0xf503, 36), extensionField(0xf501, 8)]);

  const { receiveNs, transmitNs } = shiftsOf(outcome);
  expect(receiveNs - transmitNs).toBeCloseTo(29e6, -1);
  const theRest = (it: Buffer) => Buffer.from(it).fill(0, OFFSETS.receive, OFFSETS.transmit + 8);
  expect(theRest(outcome.data)).toEqual(theRest(outcome.sent));
  expect(outcome.counted).toEqual({ 'wan ntpv5 corrected': 1, 'lan ntpv5 corrected': 1 });
});

it('names the earlier era if the receive timestamp moves back into it', () => {
  const { data } = exchange([draft('09')], { receive: 1000n * MICROSECOND, era: 1 });

  expect(data[OFFSETS.era]).toBe(0);
  expect(data.readUInt32BE(OFFSETS.receive)).toBe(0xffff_ffff);
});

it('pairs by the client cookie', () => {
  const { data, sent, counted } = exchange([draft('07')], { echoed: 1n });

  expect(data).toEqual(sent);
  expect(counted['lan ntpv5 no_state']).toBe(1);
});

it.each([
  ['a MAC', [draft('07'), extensionField(0xf502, 24)], {}],
  ['NTS', [draft('07'), extensionField(0x0404, 40)], {}],
  ['a Monotonic Receive Timestamp', [draft('07'), extensionField(0xf508, 16)], {}],
  ['interleaved mode', [draft('07')], { flags: 2 }],
  ['an older draft', [draft('06')], {}],
  ['a newer draft', [draft('10')], {}],
  ['no draft', [], {}],
])(
  'changes no octet of an exchange with %s, and goes to hold its response',
  (_, fields, options) => {
    const { data, sent, counted } = exchange(fields, options);

    expect(data).toEqual(sent);
    expect(counted['lan ntpv5 cannot_hold']).toBe(1);
  },
);
