import fc from 'fast-check';
import { expect, it } from 'vitest';
import { correctionOf, decodePacket, encodePacket } from '../../../host/ntp/packet.js';

const hex = (...parts) => Buffer.from(parts.join('').replaceAll(' ', ''), 'hex');
const zeros = (count) => '00'.repeat(count);
const HEADER = `64 02 06 ec 00000010 00000020 4c4f434c ${zeros(7)}01 ${zeros(7)}02 ${zeros(7)}03 ${zeros(7)}04`;
const CORRECTION = 'f506 001c 0000000000018000 0012 a1 b2 ffffffffffff0000 0034 0000';

it('reads the header and the Correction Field, and writes them back', () => {
  const packet = decodePacket(hex(HEADER, CORRECTION))!;
  expect(packet).toMatchObject({ leap: 1, version: 4, mode: 4, stratum: 2, poll: 6 });
  expect(packet).toMatchObject({ precision: -20, rootDelay: 16, rootDispersion: 32 });
  expect(packet).toMatchObject({
    originTimestamp: 2n,
    receiveTimestamp: 3n,
    transmitTimestamp: 4n,
  });
  expect(correctionOf(packet, 0xf506)).toEqual({
    originCorrection: 0x18000n,
    originId: 0x12,
    receiveCorrection: 0xa1,
    transmitCorrection: 0xb2,
    delayCorrection: -0x10000n,
    pathId: 0x34,
  });
  expect(encodePacket(packet)).toEqual(hex(HEADER, CORRECTION));
});

it('uses the last of several Correction Fields', () => {
  const packet = decodePacket(hex(HEADER, 'f506001c', zeros(24), CORRECTION))!;
  expect(correctionOf(packet, 0xf506)?.pathId).toBe(0x34);
});

it('does not take a MAC whose key ID looks like a field header for a field', () => {
  const packet = decodePacket(hex(HEADER, 'f5060018', zeros(20)))!;
  expect([packet.fields.length, packet.mac.length]).toEqual([0, 24]);
});

it.each([
  ['a short header', hex(HEADER).subarray(0, 47)],
  ['version 5', hex('2b', zeros(47))],
  ['a remainder that is no MAC', hex(HEADER, zeros(8))],
  ['a field of length zero', hex(HEADER, zeros(28))],
  ['a field that is not aligned', hex(HEADER, '0001001e', zeros(26))],
  ['a field that passes the end', hex(HEADER, '00010020', zeros(24))],
  ['65 fields', hex(HEADER, CORRECTION.repeat(65))],
])('rejects %s', (_, data) => {
  expect(decodePacket(data)).toBeUndefined();
});

it('either rejects a mangled packet or reproduces it exactly', () => {
  const edits = fc.array(fc.tuple(fc.nat(103), fc.nat(255)), { maxLength: 4 });
  fc.assert(
    fc.property(edits, fc.nat(26), (changes, wordsCut) => {
      const data = hex(HEADER, CORRECTION, CORRECTION).subarray(0, 104 - 4 * wordsCut);
      for (const [at, value] of changes) data[at] = value;
      const packet = decodePacket(data);
      return !packet || encodePacket(packet).equals(data);
    }),
    { seed: 1, numRuns: 2000 },
  );
});
