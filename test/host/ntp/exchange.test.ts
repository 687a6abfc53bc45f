import { expect, it } from 'vitest';
import { ZERO_CORRECTION } from '../../../host/ntp/correction-field.js';
import { buildRequest, buildResponse } from '../../../host/ntp/exchange.js';
import { BLANK_PACKET, correctionExtension, correctionOf } from '../../../host/ntp/packet.js';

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

it('answers a stock client in its own version and without the field', () => {
  expect(answer({ version: 3, fields: [] })).toMatchObject({ version: 3, fields: [] });
});

it('answers neither a response nor a request with a MAC', () => {
  expect([answer({ mode: 4 }), answer({ mac: Buffer.alloc(20) })]).toEqual([undefined, undefined]);
});
