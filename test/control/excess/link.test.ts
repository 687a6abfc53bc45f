import { expect, it } from 'vitest';
import { Link } from '../../../control/excess/link.js';

/** Reads the counters four times a second, for five seconds. `bytesAt` takes milliseconds. */
function watch(bytesAt: (ms: number) => number, link = new Link(), fromMs = 0) {
  return Array.from({ length: 20 }, (_, step) => {
    const ms = fromMs + 250 * step;
    link.record({ up: bytesAt(ms), down: 0 }, ms * 1e6);
    return { isIdle: link.isIdle, isLoaded: link.isLoaded };
  });
}

it('sees a load whose counters are refreshed only once a second', () => {
  const states = watch((ms) => 2500 * (ms - (ms % 1000))).slice(4);
  expect(states).toEqual(Array(16).fill({ isIdle: false, isLoaded: true }));
});

it('does not take a full link for an idle one when its counters start again from zero', () => {
  const states = watch((ms) => 2500 * (ms % 2000));
  expect(states.filter(({ isIdle }) => isIdle)).toEqual([]);
});

it.each([
  [1 / 3, { isIdle: false, isLoaded: true }],
  [1 / 10, { isIdle: false, isLoaded: false }],
  [1 / 100, { isIdle: true, isLoaded: false }],
])('judges %d of the peak as %j', (share, state) => {
  const link = new Link();
  watch((ms) => 12_500 * ms, link);
  expect(watch((ms) => 12_500 * (5000 + share * (ms - 5000)), link, 5000).at(-1)).toEqual(state);
});
