import { expect, it } from 'vitest';
import { ALL_PORTS, History, Tally } from '../../../api/page/browser/history.js';
import { REASONS } from '../../../api/page/browser/reasons.js';
import { counterLayoutOf } from '../../../control/bpf/counter-layout.js';
import { OBJECT_PATH } from '../../../control/bpf/datapath.js';
import { BpfObject } from '../../../control/bpf/object.js';

const upperBoundsNs = [100, 200, 400];

/** Each reading is a time, and then the counts of the buckets. */
function recent(windowMs, ...readings) {
  const history = new History();
  for (const [atMs, ...residence] of readings) {
    const results = { corrected: residence.reduce((a, b) => a + b) };
    history.record(
      {
        upperBoundsNs,
        ports: [{ name: 'wan0', results, residence, uncounted: [], imbalance: [] }],
      },
      atMs,
    );
  }
  const { tally, seconds } = history.recent(ALL_PORTS, windowMs);
  return { packets: tally.corrected, seconds, p50Ns: tally.quantileNs(upperBoundsNs, 0.5) };
}

it('takes percentiles from the window alone', () => {
  const readings = [
    [0, 9000, 0, 0],
    [1000, 9900, 0, 0],
    [2000, 9900, 0, 10],
  ];
  expect(recent(1000, ...readings)).toEqual({ packets: 10, seconds: 1, p50Ns: 300 });
});

it('starts again when the counters do', () => {
  const readings = [
    [0, 9000, 0, 0],
    [1000, 0, 4, 0],
  ];
  expect(recent(5000, ...readings)).toEqual({ packets: 4, seconds: 1, p50Ns: 150 });
});

it('does not pass off the packets of a long silence as recent', () => {
  const readings = [
    [0, 0, 0, 0],
    [600_000, 500, 0, 0],
  ];
  expect(recent(5000, ...readings)).toEqual({ packets: 0, seconds: 0, p50Ns: null });
});

it('counts a held response as neither corrected nor skipped', () => {
  const results = { corrected: 1, held: 20, overdue: 300 };
  const tally = Tally.of({ results, residence: [], uncounted: [], imbalance: [] });
  expect([tally.corrected, tally.held, tally.skipped]).toEqual([1, 20, 300]);
});

it('explains every result that the data path counts', () => {
  const object = BpfObject.open(OBJECT_PATH);
  const results = new Set(counterLayoutOf(object.btf).packets.map(({ result }) => result));
  object.close();
  expect(new Set(['corrected', 'held', ...Object.keys(REASONS)])).toEqual(results);
});
