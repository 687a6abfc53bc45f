import { expect, test } from 'vitest';
import { Deliveries } from '../../../control/monitor/deliveries.js';

const PAIRED = { atMs: 0, kind: 'plain', result: 'held', errors: { removedNs: 0, leftNs: 0 } };
const UNPAIRED = { atMs: 0, kind: 'plain', result: 'local' };

/** Each turn is a second, and has its numbers of arrivals, of paired reports and of other reports. */
function countDiverted(...turns: number[][]): number {
  const deliveries = new Deliveries();
  return [...turns, [], [], []]
    .flatMap(([arrivals = 0, paired = 0, unpaired = 0], second) => {
      for (let n = 0; n < arrivals; n++) deliveries.recordArrival(7);
      for (let n = 0; n < paired + unpaired; n++)
        deliveries.recordReport(n < paired ? PAIRED : UNPAIRED);
      return deliveries.settle(1000 * second);
    })
    .filter(({ hasLeft }) => !hasLeft).length;
}

test.each([
  ['leave at once', [[8, 8]], 0],
  ['are held into the next turn', [[8], [0, 8]], 0],
  ['are reported before their round trips are read', [[0, 8], [8]], 0],
  ['are so many that reports are left out', [[900, 250]], 0],
  ['lose their reports to a busy server on the router', [[8, 0, 250]], 0],
  ['never leave', [[8]], 8],
  ['leave only in part', [[8, 3]], 5],
  ['never leave, while the router answers other clients', [[8, 0, 8]], 8],
  ['never leave, long after reports that matched nothing', [[0, 8], [], [8]], 8],
])('counts the diverted among responses that %s', (_, turns, diverted) => {
  expect(countDiverted(...turns)).toBe(diverted);
});
