import { expect, it } from 'vitest';
import { Link } from '../../../control/excess/link.js';

it.each([
  [100, 2.5, 100, 'down'],
  [100, 19, 0.5, 'up'],
  // The other direction carries more than acknowledgements, and may be slower than its rate says.
  [100, 5, 85, 'unclear'],
  [100, 19, 9, 'unclear'],
  // Acknowledgements alone can fill a narrow upload.
  [1000, 15, 850, 'unclear'],
])('a link of 20 and %d Mbit/s that carries %d up and %d down is %s', (rate, up, down, load) => {
  const rates = { upBitsPerSecond: 20_000_000n, downBitsPerSecond: BigInt(rate * 1e6) };
  const link = new Link({ rates, shaperBitsPerSecond: undefined });
  for (let ms = 0; ms <= 1000; ms += 50)
    link.record({ up: up * 125 * ms, down: down * 125 * ms }, ms * 1e6);
  expect(link.load).toBe(load);
});

it('does not take a full link for an idle one when its counters start again from zero', () => {
  const rates = { upBitsPerSecond: 20_000_000n, downBitsPerSecond: 100_000_000n };
  const link = new Link({ rates, shaperBitsPerSecond: undefined });
  for (let ms = 0; ms <= 1050; ms += 50) link.record({ up: 2500 * (ms % 1000), down: 0 }, ms * 1e6);
  expect([link.load, link.isIdle]).toEqual(['unclear', false]);
});
