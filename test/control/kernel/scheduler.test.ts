import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Scheduler } from '../../../control/kernel/scheduler.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function start(resyncMs = 0) {
  const work = {
    resync: vi.fn(() => new Promise<void>((resolve) => setTimeout(resolve, resyncMs))),
    needsResync: vi.fn(() => false),
    portCount: () => 0,
    onFailure: vi.fn(),
  };
  return { work, scheduler: new Scheduler(work) };
}

it('wakes about twice a second when idle', async () => {
  const { work } = start();
  await vi.advanceTimersByTimeAsync(9_900);
  expect(work.resync).toHaveBeenCalledTimes(1);
  expect(work.needsResync).toHaveBeenCalledTimes(19);
});

it('resyncs at once on an event, and once more after a pause for those meanwhile', async () => {
  const { work, scheduler } = start(100);
  scheduler.resyncWithin(0);
  await vi.advanceTimersByTimeAsync(1);
  expect(work.resync).toHaveBeenCalledTimes(1);
  for (let n = 0; n < 10; n++) scheduler.resyncWithin(0);
  await vi.advanceTimersByTimeAsync(190);
  expect(work.resync).toHaveBeenCalledTimes(1);
  await vi.advanceTimersByTimeAsync(2000);
  expect(work.resync).toHaveBeenCalledTimes(2);
});

it('reports a failed resync, and tries again in a second', async () => {
  const { work, scheduler } = start();
  work.resync.mockRejectedValueOnce(new Error('refused'));
  scheduler.resyncWithin(0);
  await vi.advanceTimersByTimeAsync(1010);
  expect(work.onFailure).toHaveBeenCalledExactlyOnceWith(new Error('refused'));
  expect(work.resync).toHaveBeenCalledTimes(2);
});

it('leaves no timer when closed during a resync', async () => {
  const { scheduler } = start(100);
  scheduler.resyncWithin(0);
  await vi.advanceTimersByTimeAsync(1);
  scheduler.close();
  await vi.advanceTimersByTimeAsync(200);
  expect(vi.getTimerCount()).toBe(0);
});
