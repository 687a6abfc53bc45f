import assert from 'node:assert/strict';
import fc from 'fast-check';
import { it } from 'vitest';
import { Association } from '../../host/ntp/association.js';
import {
  decodeCorrection,
  DEFAULT_FIELD_TYPE,
  encodeCorrection,
} from '../../host/ntp/correction-field.js';
import { buildKiss, buildResponse, withComplement } from '../../host/ntp/exchange.js';
import { Pace } from '../../host/ntp/pace.js';
import {
  BLANK_PACKET,
  decodePacket,
  encodePacket,
  type NtpPacket,
  referenceIdOf,
} from '../../host/ntp/packet.js';
import { computeBroadcastSample, computeSample, correctionPolicy } from '../../host/ntp/sample.js';
import { refusalOf } from '../../host/ntp/verdict.js';
import { correctionField, FIELD_TYPE } from '../../lab/packets/ntp-packets.js';
import { MESSAGES } from '../bpf/support/packet-tables.js';
import { TIMEOUT_MS } from './budget.js';
import { fuzz, mutated, octets, property } from './mutation.js';

const POLICY = correctionPolicy({});
const { leap, precision, rootDelay, rootDispersion, referenceId } = BLANK_PACKET;
const STATE = {
  ...{ leap, precision, rootDelay, rootDispersion, referenceId },
  stratum: 1,
  referenceTimestamp: 1n,
};

const int8 = fc.integer({ min: -128, max: 127 });
const uint32 = fc.nat(2 ** 32 - 1);
/** Those near one time make exchanges that are short enough to be corrected. */
const timestamp = fc.oneof(fc.bigInt(0n, 2n ** 64n - 1n), fc.bigInt(0n, 2n ** 34n));
const correction = fc.oneof(
  fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  fc.bigInt(-(2n ** 46n), 2n ** 46n),
);

const correctionValue = fc
  .record({ originCorrection: correction, delayCorrection: correction, pathId: fc.nat(0xffff) })
  .map((values) => correctionField(values).subarray(4));
const field = (...valueSizes: number[]) =>
  fc.oneof(
    fc.record({ type: fc.constant(DEFAULT_FIELD_TYPE), value: correctionValue }),
    fc.record({
      type: fc.constantFrom(...Object.values(FIELD_TYPE), 0x7777),
      value: fc.oneof(...valueSizes.map((size) => octets(size))),
    }),
  );
/** RFC 7822, section 7.5: the last field must be longer than a MAC, or it would be read as one. */
const fields = fc.oneof(
  fc.constant([]),
  fc
    .tuple(fc.array(field(12, 20, 24, 36), { maxLength: 3 }), field(24, 36))
    .map(([others, last]) => [...others, last]),
);
const packets: fc.Arbitrary<NtpPacket> = fc.record({
  leap: fc.nat(3),
  version: fc.constantFrom(4, 4, 4, 3, 2, 1),
  mode: fc.nat(7),
  stratum: fc.oneof(fc.nat(2), fc.nat(255)),
  poll: int8,
  precision: int8,
  rootDelay: fc.oneof(fc.nat(0xffff), uint32),
  rootDispersion: fc.oneof(fc.nat(0xffff), uint32),
  referenceId: fc.oneof(uint32, fc.constantFrom('RATE', 'DENY').map(referenceIdOf)),
  referenceTimestamp: timestamp,
  originTimestamp: timestamp,
  receiveTimestamp: timestamp,
  transmitTimestamp: timestamp,
  fields,
  mac: fc.oneof(...[0, 0, 0, 4, 20, 24].map((size) => octets(size))),
});
const datagrams = mutated(
  fc.oneof(
    { weight: 3, arbitrary: packets.map(encodePacket) },
    fc.constantFrom(...MESSAGES.map(([, message]) => message)),
  ),
);

/** What a server does with a packet. Its answer must be readable, and must not amplify. */
function answer(request: NtpPacket, size: number, nowAt: bigint): void {
  const response = buildResponse(request, nowAt, STATE, DEFAULT_FIELD_TYPE);
  if (!response) return;
  for (const packet of [response, withComplement(response, request), buildKiss(response, 'RATE')]) {
    const data = encodePacket(packet);
    assert.ok(data.length <= size);
    assert.equal(decodePacket(data)?.originTimestamp, request.transmitTimestamp);
  }
}

/** What a client does with a packet. */
function measure(response: NtpPacket, sentAt: bigint, receivedAt: bigint): void {
  const refusal = refusalOf(response);
  if (refusal?.kind === 'kiss') {
    const pace = new Pace(1000);
    pace.kissed(refusal, 0, 1);
    assert.ok(pace.intervalMs >= 1000 && pace.intervalMs <= 1024_000);
  }
  for (const sample of [
    computeSample({ sentAt, response, receivedAt }, POLICY),
    computeBroadcastSample({ response, receivedAt }, 1000n, POLICY),
  ]) {
    const moved = sample.offsetNs - sample.rawOffsetNs;
    // The 2 ns allow for rounding.
    const limit = sample.corrected ? POLICY.maxCorrectionNs + 2n : 0n;
    assert.ok(-limit <= moved && moved <= limit);
    assert.ok(sample.corrected ? sample.delayNs >= 0n : sample.delayNs === sample.rawDelayNs);
  }
}

/** What a symmetric peer does with a packet. A replay must measure nothing. */
function associate(packet: NtpPacket, sentAt: bigint, receivedAt: bigint): void {
  const association = new Association(true);
  association.sent({ stamp: packet.originTimestamp, sentAt });
  association.receive(packet, receivedAt);
  assert.equal(association.receive(packet, receivedAt), undefined);
  assert.ok(decodePacket(encodePacket(association.build(STATE, 0, DEFAULT_FIELD_TYPE))));
}

it('the NTP parser and its consumers take any datagram', { timeout: TIMEOUT_MS }, () =>
  fuzz('ntp', {
    'a packet survives encoding and decoding': property(packets, (packet) => {
      const decoded = decodePacket(encodePacket(packet));
      const plain = { ...packet, fields: packet.fields.map((it) => ({ ...it })) };
      assert.deepEqual(decoded, plain);
    }),
    'a Correction Field keeps all but its complement': property(
      mutated(correctionValue),
      (value) => {
        const decoded = decodeCorrection(value);
        assert.equal(decoded !== undefined, value.length === 24);
        if (decoded) assert.deepEqual(encodeCorrection(decoded), Buffer.from(value).fill(0, 22));
      },
    ),
    'a datagram is refused, or encodes back and can be used': property(
      fc.tuple(datagrams, timestamp, timestamp),
      ([data, sentAt, receivedAt]) => {
        const packet = decodePacket(data);
        if (!packet) return;
        assert.deepEqual(encodePacket(packet), data);
        answer(packet, data.length, receivedAt);
        measure(packet, sentAt, receivedAt);
        associate(packet, sentAt, receivedAt);
      },
    ),
  }),
);
