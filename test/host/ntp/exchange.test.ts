import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ZERO_CORRECTION } from '../../../host/ntp/correction-field.js';
import {
  buildBroadcast,
  buildRequest,
  buildResponse,
  withComplement,
} from '../../../host/ntp/exchange.js';
import {
  BLANK_PACKET,
  correctionExtension,
  correctionOf,
  decodePacket,
  encodePacket,
} from '../../../host/ntp/packet.js';
import { datagrams } from './arbitraries.js';

const TYPE = 0xf506;
const request = buildRequest(99n, TYPE);
const answer = (change) => buildResponse({ ...request, ...change }, 5n, BLANK_PACKET, TYPE);

it('asks with a zeroed Correction Field', () => {
  expect(correctionOf(request, TYPE)).toEqual(ZERO_CORRECTION);
});

it("returns the request's correction and path ID as the origin values, and zeroes the rest", () => {
  const arrived = { ...ZERO_CORRECTION, delayCorrection: -0x12345n, pathId: 18, originId: 1 };
  const response = answer({ fields: [correctionExtension(arrived, TYPE)] })!;
  expect(response).toMatchObject({ mode: 4, originTimestamp: 99n, receiveTimestamp: 5n });
  const reflected = { ...ZERO_CORRECTION, originCorrection: -0x12345n, originId: 18 };
  expect(correctionOf(response, TYPE)).toEqual(reflected);
});

it('returns them to a simple client too, whose transmit timestamp is zero', () => {
  const arrived = { ...ZERO_CORRECTION, delayCorrection: 9n, pathId: 1 };
  const response = answer({ transmitTimestamp: 0n, fields: [correctionExtension(arrived, TYPE)] })!;
  expect(correctionOf(response, TYPE)).toMatchObject({ originCorrection: 9n, originId: 1 });
});

it('answers a stock client in its own version and without the field', () => {
  expect(answer({ version: 3, fields: [] })).toMatchObject({ version: 3, fields: [] });
});

it('answers neither a response nor a request with a MAC', () => {
  expect([answer({ mode: 4 }), answer({ mac: Buffer.alloc(20) })]).toEqual([undefined, undefined]);
});

it('answers an active peer as a passive one, with zero origin values if it answers nothing', () => {
  const fields = [
    correctionExtension({ ...ZERO_CORRECTION, delayCorrection: 9n, pathId: 1 }, TYPE),
  ];
  const response = answer({ mode: 1, transmitTimestamp: 0n, fields })!;
  expect(response.mode).toBe(2);
  expect(correctionOf(response, TYPE)).toEqual(ZERO_CORRECTION);
});

it('broadcasts with a zeroed Correction Field', () => {
  const packet = buildBroadcast(BLANK_PACKET, 6, TYPE);
  expect([packet.mode, correctionOf(packet, TYPE)]).toEqual([5, ZERO_CORRECTION]);
});

it.each([
  [[], []],
  [[TYPE], [TYPE]],
  [[0x2005], [0x2005]],
  [
    [TYPE, 0x2005],
    [TYPE, 0x2005],
  ],
  [[0x0404, TYPE], [TYPE]],
])('fills the room of the fields %j with %j', (asked, given) => {
  const change = { fields: asked.map((type) => ({ type, value: Buffer.alloc(24) })) };
  const response = withComplement(answer(change)!, { ...request, ...change });
  expect(response.fields.map(({ type }) => type)).toEqual(given);
});

it('sends a Checksum Complement field of zeros, and echoes no field of the request', () => {
  const fields = [0x2005, 0x1234].map((type) => ({ type, value: Buffer.alloc(24, 0xff) }));
  const response = withComplement(answer({ fields })!, { ...request, fields });
  expect(response.fields).toEqual([{ type: 0x2005, value: Buffer.alloc(24) }]);
});

it('gives any datagram a well-formed answer that is no longer, or none', () => {
  let answers = 0;
  const property = fc.property(datagrams, (data) => {
    const packet = decodePacket(data);
    if (packet) expect(encodePacket(packet)).toEqual(data);
    const response = packet && buildResponse(packet, 5n, BLANK_PACKET, TYPE);
    if (!response) return;
    answers++;
    const sent = encodePacket(withComplement(response, packet));
    expect(sent.length).toBeLessThanOrEqual(data.length);
    expect(decodePacket(sent)?.originTimestamp).toBe(packet.transmitTimestamp);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
  expect(answers).toBeGreaterThan(100);
});
