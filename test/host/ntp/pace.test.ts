import { expect, it } from 'vitest';
import { Pace } from '../../../host/ntp/pace.js';

const kiss = (code, poll = -10) => ({ kind: 'kiss', code, poll }) as const;

it('doubles the interval once for all the requests that were on their way', () => {
  const pace = new Pace(50);
  for (const sentAtMs of [0, 50, 100]) pace.kissed(kiss('RATE'), sentAtMs, 120);
  expect(pace.intervalMs).toBe(100);
  pace.kissed(kiss('RATE'), 200, 210);
  expect(pace).toMatchObject({ intervalMs: 200, stopped: false });
});

it.each([
  [50, 6, 64_000],
  [50, 127, 1024_000],
  [5000_000, 0, 5000_000],
])('slows from %d ms, for a poll of %d, to %d ms', (wantedMs, poll, expectedMs) => {
  const pace = new Pace(wantedMs);
  pace.kissed(kiss('RATE', poll), 0, 1);
  expect(pace.intervalMs).toBe(expectedMs);
});

it('returns to its own interval after many answers, and no further', () => {
  const pace = new Pace(50);
  pace.kissed(kiss('RATE'), 0, 1);
  const after = Array.from({ length: 200 }, () => (pace.answered(), pace.intervalMs));
  expect([after[62], after[63], after[199]]).toEqual([100, 50, 50]);
});

it.each(['DENY', 'RSTR'])('stops for %s', (code) => {
  const pace = new Pace(50);
  pace.kissed(kiss(code), 0, 1);
  expect(pace.stopped).toBe(true);
});
