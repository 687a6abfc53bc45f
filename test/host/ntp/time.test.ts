import fc from 'fast-check';
import { expect, it } from 'vitest';
import { elapsed, nsFromScaled, timestampFromUnixNs } from '../../../host/ntp/time.js';

const unixNs = (date) => BigInt(Date.parse(date)) * 1_000_000n;
const ERA_END_NS = unixNs('2036-02-07T06:28:16Z');

it.each([
  ['1970-01-01T00:00:00Z', 0x83aa7e80_00000000n],
  ['2036-02-07T06:28:15.500Z', 0xffffffff_80000000n],
  ['2036-02-07T06:28:17.250Z', 0x00000001_40000000n],
])('gives %s its NTP timestamp', (date, timestamp) => {
  expect(timestampFromUnixNs(unixNs(date))).toBe(timestamp);
});

it('subtracts to the nanosecond on both sides of 2036', () => {
  const thirtyYearsNs = 30n * 365n * 86_400n * 1_000_000_000n;
  const instant = fc.bigInt(ERA_END_NS - thirtyYearsNs, ERA_END_NS + thirtyYearsNs);
  fc.assert(
    fc.property(instant, instant, (a, b) => {
      expect(nsFromScaled(elapsed(timestampFromUnixNs(a), timestampFromUnixNs(b)))).toBe(b - a);
    }),
    { seed: 1, numRuns: 1000 },
  );
});
