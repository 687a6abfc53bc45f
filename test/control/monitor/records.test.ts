import { expect, test } from 'vitest';
import { ClientTable, MAX_CLIENTS } from '../../../control/monitor/client-table.js';
import { ErrorRecorder } from '../../../control/monitor/error-history.js';
import { LastHour } from '../../../control/monitor/last-hour.js';
import { Recent } from '../../../control/monitor/recent.js';

const HOUR_MS = 3600_000;
const report = (client, atMs, removedNs = 0, leftNs = 0) => ({
  atMs,
  hosts: { client, server: 's' },
  kind: 'plain',
  result: 'corrected',
  errors: { removedNs, leftNs },
});

test('the table keeps the latest clients, for a day', () => {
  const table = new ClientTable();
  for (let index = 0; index < 3 * MAX_CLIENTS; index++) table.record(report(`c${index}`, 0));
  table.record(report('a', HOUR_MS, -900));
  table.record(report('a', HOUR_MS, 5));
  expect(table.list(HOUR_MS)).toHaveLength(MAX_CLIENTS);
  expect(table.list(24.5 * HOUR_MS)).toMatchObject([
    { address: 'a', exchanges: 2, removedNs: 5, largestRemovedNs: -900 },
  ]);
});

test('the history has a day of a client that polls every 1,024 s, and no more', () => {
  const recorder = new ErrorRecorder();
  const endMs = 48 * HOUR_MS;
  for (let atMs = 0; atMs <= endMs; atMs += 1_024_000) {
    recorder.recordExchange(report('a', atMs, -20e6, -4000));
    recorder.recordWaits('beyond', 100_000, 1, atMs);
    recorder.expire(atMs);
  }
  const { steps } = recorder.read(86_400, endMs);
  expect(steps).toHaveLength(84);
  expect(steps[0]).toMatchObject({ exchanges: 1, withoutNs: 20_054_000, leftNs: 54_000 });
  expect(recorder.read(3600, endMs).steps).toHaveLength(3);
});

test('the last hour leaves out what was counted before it', () => {
  const stats = (count) => {
    const histogram = { upperBoundsNs: [100, 200], counts: [count, 7n, 0n], sumNs: 0n };
    const packets = [
      { result: 'corrected', count },
      { result: 'malformed', count: 7n },
    ];
    return {
      packets,
      residence: histogram,
      uncounted: histogram,
      imbalance: histogram,
      excess: histogram,
    };
  };
  const lastHour = new LastHour();
  for (let minute = 0; minute <= 180; minute++)
    lastHour.record(stats(BigInt(minute)), minute * 60_000);
  const { results, p99Ns } = lastHour.figures(stats(180n));
  expect([results, p99Ns.residence]).toEqual([{ corrected: 60 }, 99]);
});

test('a few events stay recent for three hours, and no longer', () => {
  const recent = new Recent([0n]);
  const countsAt = (hours) => {
    recent.record([5n], hours * HOUR_MS);
    return recent.counts();
  };
  expect([0, 3, 3.1].map(countsAt)).toEqual([[5], [5], [0]]);
});
