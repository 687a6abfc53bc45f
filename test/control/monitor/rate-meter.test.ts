import { expect, it } from 'vitest';
import { FRAMINGS } from '../../../control/framing.js';
import { RateMeter } from '../../../control/monitor/rate-meter.js';

it('counts the framing, and remembers the peak for an hour', () => {
  const meter = new RateMeter();
  let [packets, second] = [0, 0];
  const carry = (perSecond, seconds) => {
    for (const end = second + seconds; second < end; second++, packets += perSecond)
      meter.record({ packets, bytes: 101 * packets }, FRAMINGS.ethernet, 1000 * second);
    return Object.values(meter.use);
  };

  expect(carry(1000, 10)).toEqual([1e6, 1e6]);
  expect(carry(100, 3000)).toEqual([1e5, 1e6]);
  expect(carry(0, 700)).toEqual([0, 1e5]);
});
