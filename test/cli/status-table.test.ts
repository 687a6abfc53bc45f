import { expect, test } from 'vitest';
import { formatStatus } from '../../cli/client/status-table.js';

test('status sums protocols, and lists problems, reasons and warnings under the table', () => {
  const queue = { device: 'ifb0', qdisc: 'tbf' };
  const packets = { ntpv4: { corrected: 40, no_field: 2, malformed: 0 }, ntpv5: { corrected: 2 } };
  // As from an older daemon, which reports neither holds nor the imbalance.
  const status = {
    ports: {
      wan0: { state: { attached: true, id: 11, queue, warnings: ['GRO is on'] } },
      lan0: { mode: 'xdp', state: { attached: false, problem: 'it is gone', warnings: [] } },
    },
    stats: {
      ports: {
        wan0: { packets, residence: { p50Ns: 2100, p99Ns: 41_000_000 }, uncounted: { p99Ns: 900 } },
      },
    },
  };
  expect(formatStatus(JSON.parse(JSON.stringify(status))).split('\n')).toEqual([
    'PORT   STATE      MODE   ID   QUEUE         ROLE      CORRECTED   OTHER      P50     P99   UNCOUNTED   HELD   IMBALANCE   EXCESS',
    'wan0   attached   tc     11   tbf on ifb0   transit          42       2   2.1 µs   41 ms      900 ns      0           -        -',
    'lan0   detached   xdp    -    -             transit           0       0        -       -           -      0           -        -',
    '',
    expect.stringMatching(/^wan0: 2 no_field: It has no Correction Field/),
    'wan0: warning: GRO is on',
    'lan0: not attached: it is gone',
  ]);
});

test('held responses have a column, and only those that were not held are other packets', () => {
  const packets = { ntpv4: { held: 30, overdue: 2, cannot_hold: 1 } };
  const status = {
    ports: { lan0: { state: { attached: true, id: 7, warnings: [] } } },
    stats: { ports: { lan0: { packets, residence: {}, imbalance: { p99Ns: 4200 } } } },
  };
  expect(formatStatus(JSON.parse(JSON.stringify(status))).split('\n')).toEqual([
    'PORT   STATE      MODE   ID   QUEUE   ROLE      CORRECTED   OTHER   P50   P99   UNCOUNTED   HELD   IMBALANCE   EXCESS',
    'lan0   attached   tc     7    -       transit           0       3     -     -           -     30      4.2 µs        -',
    '',
    expect.stringMatching(/^lan0: 2 overdue: The response spent/),
    expect.stringMatching(/^lan0: 1 cannot_hold: /),
  ]);
});
