import { expect, it } from 'vitest';
import { Association } from '../../../host/ntp/association.js';
import { ZERO_CORRECTION } from '../../../host/ntp/correction-field.js';
import { BLANK_PACKET, correctionExtension, correctionOf } from '../../../host/ntp/packet.js';
import { computeSample, correctionPolicy } from '../../../host/ntp/sample.js';
import { scaledFromNs, timestampFromUnixNs } from '../../../host/ntp/time.js';

const MS = 1_000_000n;
const policy = correctionPolicy({});
const TYPE = policy.fieldType;
const at = (ms) => timestampFromUnixNs(ms * MS);

/** The peer's next packet, as it arrives after a router has held it for `queuedMs`. */
function transmit(from, clockMs, queuedMs) {
  const packet = from.build({ ...BLANK_PACKET, stratum: 1 }, 0, TYPE);
  from.sent({ stamp: at(clockMs), sentAt: at(clockMs) });
  const delayCorrection = scaledFromNs(queuedMs * MS);
  const field = { ...correctionOf(packet, TYPE)!, delayCorrection, pathId: 18 };
  return { ...packet, transmitTimestamp: at(clockMs), fields: [correctionExtension(field, TYPE)] };
}

it('starts with a zero origin timestamp, correction and ID', () => {
  const packet = new Association().build(BLANK_PACKET, 0, TYPE);
  expect(packet).toMatchObject({ mode: 1, originTimestamp: 0n });
  expect(correctionOf(packet, TYPE)).toEqual(ZERO_CORRECTION);
});

it('lets each of two peers take out the queues of both directions', () => {
  // b is 5 ms ahead, and each way takes 1 ms besides the queue.
  const [a, b] = [new Association(), new Association()];
  expect(b.receive(transmit(a, 0n, 40n), at(46n))).toBeUndefined();
  const ofB = computeSample(a.receive(transmit(b, 505n, 2n), at(503n))!, policy);
  const ofA = computeSample(b.receive(transmit(a, 1000n, 30n), at(1036n))!, policy);
  expect(ofB).toMatchObject({ offsetNs: 5n * MS, delayNs: 2n * MS, rawOffsetNs: 24n * MS });
  expect(ofA).toMatchObject({ offsetNs: -5n * MS, delayNs: 2n * MS, originId: 18 });
});

it('measures nothing from a duplicate, a replay or a wrong origin', () => {
  const [a, b] = [new Association(), new Association()];
  b.receive(transmit(a, 0n, 0n), at(1n));
  const answer = transmit(b, 2n, 0n);
  const forged = { ...answer, originTimestamp: at(0n) + 1n, transmitTimestamp: 7n };
  const measured = [forged, answer, answer, forged, answer].map((p) => !!a.receive(p, at(3n)));
  expect(measured).toEqual([false, true, false, false, false]);
});

it.each([
  [true, 40n, true],
  [true, 42n, false],
  [false, 40n, false],
])(
  'late stamps %s: of a packet that left at 40 ms, an echo of %d counts: %s',
  (late, ms, counts) => {
    const peer = new Association(late);
    peer.sent({ stamp: at(0n), sentAt: at(40n) });
    const answer = { ...BLANK_PACKET, originTimestamp: at(ms), transmitTimestamp: 1n };
    expect(!!peer.receive(answer, at(50n))).toBe(counts);
  },
);
