import { afterEach, expect, it, vi } from 'vitest';
import { Backoff } from '../../../control/kernel/backoff.js';
import { RefusedChange } from '../../../control/kernel/sys/iproute2.js';

afterEach(() => void vi.useRealTimers());

it('waits twice as long after each refusal, up to half a minute', () => {
  vi.useFakeTimers();
  const backoff = new Backoff();
  const waitsMs = Array.from({ length: 8 }, () => {
    backoff.beginRound();
    backoff.postpone(new RefusedChange('refused', 2));
    let waitedMs = 0;
    for (; !backoff.isDue(); waitedMs += 500) vi.advanceTimersByTime(500);
    return waitedMs;
  });
  expect(waitsMs).toEqual([500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000]);
});
