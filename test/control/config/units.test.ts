import { expect, test } from 'vitest';
import { parseDurationNs, parseRateBitsPerSecond } from '../../../control/config/units.js';

test.each([
  ['1s', 1_000_000_000n],
  ['1 ms', 1_000_000n],
  ['1.5us', 1500n],
  ['2\u00b5s', 2000n],
  ['2\u03bcs', 2000n],
  ['-.5ms', -500_000n],
  ['+3ns', 3n],
  ['9007199254.740993001s', 9007199254740993001n],
])('%s is an exact duration', (text, ns) => expect(parseDurationNs(text)).toBe(ns));

test.each(['', '5', 'ms', '1m', '0.5ns', '1,5ms', '1e3ns', '1ms 2us'])(
  '"%s" is no duration',
  (text) => expect(parseDurationNs(text)).toBeUndefined(),
);

test.each([
  ['95Mbit', 95_000_000n],
  ['2.5 Gbit/s', 2_500_000_000n],
  ['95mbps', undefined],
  ['95', undefined],
])('the rate %s is %s', (text, bits) => expect(parseRateBitsPerSecond(text)).toBe(bits));
