import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, it } from 'vitest';
import { DEFAULT_RATE_LIMIT, MAX_CLIENTS, RateLimiter } from '../../../host/ntp/rate-limiter.js';

const MS = 1_000_000n;

function tally(limiter, count, stepNs, startNs = 0n) {
  const verdicts = { answer: 0, kiss: 0, drop: 0 };
  for (let n = 0n; n < count; n++) verdicts[limiter.admit('a', startNs + n * stepNs)]++;
  return verdicts;
}

it('serves by default a client that asks every millisecond', () => {
  expect(tally(new RateLimiter(DEFAULT_RATE_LIMIT), 10_000, MS).answer).toBe(10_000);
});

it('answers a flood with its burst and rate, kisses it once a second, and serves others', () => {
  const limiter = new RateLimiter(10);
  expect(tally(limiter, 2950, MS)).toEqual({ answer: 8 + 29, kiss: 3, drop: 2910 });
  expect(limiter.admit('b', 2950n * MS)).toBe('answer');
});

it('goes on serving after the clock is stepped back', () => {
  const limiter = new RateLimiter(10);
  tally(limiter, 100, 1n, 3_600_000n * MS);
  expect(tally(limiter, 10, 200n * MS).answer).toBe(9);
});

it('needs bounded memory for half a million clients, and does not forget a flood among them', () => {
  setFlagsFromString('--expose-gc');
  const heapBytes = () => (runInNewContext('gc')(), process.memoryUsage().heapUsed);
  const limiter = new RateLimiter(1);
  const before = heapBytes();
  let floodAnswers = 0;
  for (let n = 0; n < 500_000; n++) {
    limiter.admit(`2001:db8::${n}`, 0n);
    if (n % 1000 === 0 && limiter.admit('flood', 0n) === 'answer') floodAnswers++;
  }
  expect(heapBytes() - before).toBeLessThan(30e6);
  expect(limiter.clients).toBeLessThanOrEqual(MAX_CLIENTS);
  expect(floodAnswers).toBe(8);
});
