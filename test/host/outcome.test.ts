import { expect, it } from 'vitest';
import { BLANK_PACKET } from '../../host/ntp/packet.js';
import { outcomeOf } from '../../host/outcome.js';

it.each([
  [-2_000n, 'sample'],
  [-800_000_000n, 'unsynchronized'],
])('a raw delay of %d ns gives the outcome %s', (rawDelayNs, kind) => {
  const packet = { ...BLANK_PACKET, stratum: 1, precision: -20, transmitTimestamp: 1n };
  expect(outcomeOf(packet, { receivedAtNs: 0n }, () => ({ rawDelayNs })).kind).toBe(kind);
});
