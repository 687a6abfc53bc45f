import { expect, it } from 'vitest';
import { ZERO_CORRECTION } from '../../../host/ntp/correction-field.js';
import { BLANK_PACKET, correctionExtension } from '../../../host/ntp/packet.js';
import {
  carriesTime,
  computeBroadcastSample,
  computeSample,
  correctionPolicy,
} from '../../../host/ntp/sample.js';
import { scaledFromNs, timestampFromUnixNs } from '../../../host/ntp/time.js';

const MS = 1_000_000n;
/** Each exchange straddles the end of NTP's first era. */
const START_NS = BigInt(Date.parse('2036-02-07T06:28:15.990Z')) * MS;
const at = (ms) => timestampFromUnixNs(START_NS + ms * MS);
const corrections = (originMs, delayMs) => ({
  originCorrection: scaledFromNs(originMs * MS),
  delayCorrection: scaledFromNs(delayMs * MS),
});

/** The server is 5 ms ahead. Each way takes 1 ms, plus queues of 40 ms out and 2 ms back. */
function sample(field, { maxCorrectionNs = 1000n * MS, precision = -20 } = {}) {
  const response = {
    ...BLANK_PACKET,
    precision,
    receiveTimestamp: at(46n),
    transmitTimestamp: at(47n),
    fields: field ? [correctionExtension({ ...ZERO_CORRECTION, ...field }, 0xf506)] : [],
  };
  const exchange = { sentAt: at(0n), response, receivedAt: at(45n) };
  return computeSample(exchange, { fieldType: 0xf506, maxCorrectionNs });
}

it('takes the queues of both directions out of offset and delay', () => {
  expect(sample({ ...corrections(40n, 2n), originId: 18, pathId: 19 })).toEqual({
    offsetNs: 5n * MS,
    delayNs: 2n * MS,
    rawOffsetNs: 24n * MS,
    rawDelayNs: 44n * MS,
    originCorrectionNs: 40n * MS,
    delayCorrectionNs: 2n * MS,
    originId: 18,
    pathId: 19,
    corrected: true,
  });
});

it.each([
  ['there is no field', undefined, {}],
  ['the origin correction passes the limit', corrections(40n, 2n), { maxCorrectionNs: 39n * MS }],
  ['a negative correction passes the limit', corrections(0n, -1001n), {}],
  ['the delay would be negative', corrections(40n, 5n), {}],
])('measures uncorrected when %s', (_, field, options) => {
  const uncorrected = { corrected: false, offsetNs: 24n * MS, delayNs: 44n * MS };
  expect(sample(field, options)).toMatchObject(uncorrected);
});

it('uses the extra fraction bits only of a server whose precision is below -32', () => {
  // 0.35 ns of correction and 0.23 ns of extra bits round up only together.
  const field = { originCorrection: -23_000n, delayCorrection: 0n, receiveCorrection: 255 };
  const delayNs = (precision) => sample(field, { precision }).delayNs - 44n * MS;
  expect([delayNs(-32), delayNs(-33)]).toEqual([0n, 1n]);
});

it.each([
  [{}, true],
  [{ stratum: 0 }, false],
  [{ stratum: 16 }, false],
  [{ leap: 3 }, false],
  [{ rootDispersion: 16 << 16 }, false],
])('judges whether a response with %o carries time', (change, expected) => {
  const response = { ...BLANK_PACKET, stratum: 2, transmitTimestamp: 1n, ...change };
  expect(carriesTime(response)).toBe(expected);
});

it.each([
  [40n, { corrected: true, offsetNs: 5n * MS }],
  [1001n, { corrected: false, reason: 'over_limit', offsetNs: -35n * MS }],
])("judges a broadcast's correction of %d ms, and ignores its origin values", (ms, expected) => {
  const field = { ...ZERO_CORRECTION, ...corrections(5000n, ms), originId: 3 };
  const fields = [correctionExtension(field, 0xf506)];
  const response = { ...BLANK_PACKET, transmitTimestamp: at(5n), fields };
  expect(
    computeBroadcastSample({ response, receivedAt: at(41n) }, MS, correctionPolicy({})),
  ).toMatchObject({ rawOffsetNs: -35n * MS, delayNs: 2n * MS, originId: 0, ...expected });
});
