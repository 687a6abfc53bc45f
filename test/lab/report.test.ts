import { expect, it } from 'vitest';
import { formatDuration } from '../../host/format.js';
import { plotMagnitudes } from '../../lab/report/plot.js';

it.each([
  [0, '0 ns'],
  [-1234, '-1.23 µs'],
  [999_999, '1 ms'],
  [42_500_000, '42.5 ms'],
  [NaN, '-'],
])('writes %d ns as %s', (ns, text) => {
  expect(formatDuration(ns)).toBe(text);
});

it('plots each value by its size, and one that is off the scale on the edge', () => {
  const series = [{ label: 'error', mark: 'x', valuesNs: [1e7, -1e3, 0, 1e12] }];
  const marked = plotMagnitudes(series, 40)
    .split('\n')
    .filter((line) => /[┤│].*x/.test(line));
  expect(marked).toEqual(['100 ms ┤   x', ' 10 ms ┤x', '  1 µs ┤ x', '100 ns ┤  x']);
});
