// Contenders never share a pause: their packets run the same kernel code, and would keep it warm.
import { measureOneWay, withLab, type Lab, type OneWayResult, type Pace } from '../../lab/index.js';
import { formatDuration, formatTable } from '../../host/format.js';
import type { Terminal } from '../../lab/report/terminal.js';
import { withSpread, type Benchmark } from '../harness/benchmark.js';
import { buildPath, compare, FLOOR_LABEL, harm, measureFloor } from './one-way.js';
import { timesFloor, type Setup } from './one-way.js';

const ROUNDS = 9;

const FLOOR: Setup = { label: FLOOR_LABEL };
const TC: Setup = { label: 'tc', mode: 'tc' };
/** They show what XDP on veth adds outside any hook. The ratios are to the plain floor. */
const XDP_FLOORS: readonly Setup[] = [
  { label: 'bare links, empty XDP on one', emptyXdp: ['lan'] },
  { label: 'bare links, empty XDP on both', emptyXdp: ['lan', 'wan'] },
];
const OTHERS: readonly Setup[] = [
  { label: 'xdp', mode: 'xdp' },
  { label: 'xdp-forward', mode: 'xdp-forward' },
  { label: 'no ntptc' },
];

interface Runner extends Setup {
  measure(pace: Pace): Promise<OneWayResult>;
}

async function prepare(lab: Lab, setup: Setup): Promise<Runner> {
  const path = await buildPath(lab, setup);
  const measure = (pace: Pace): Promise<OneWayResult> =>
    setup === FLOOR || setup.emptyXdp
      ? measureFloor(path, pace)
      : measureOneWay(path.client, path.server, pace);
  return { ...setup, measure: (pace) => path.turn(() => measure(pace)) };
}

async function race(
  runners: readonly Runner[],
  pace: Required<Pace>,
  terminal: Terminal,
): Promise<string[]> {
  const contenders = runners.map((it) => ({ label: it.label, measure: () => it.measure(pace) }));
  const figures = await compare(contenders, ROUNDS, terminal);

  const floor = figures(FLOOR.label);
  const apart = `${formatDuration(pace.intervalMs * 1e6)} apart`;
  const rows = runners.map(({ label }) => [
    label,
    withSpread(figures(label).p50Ns, formatDuration),
    timesFloor(figures(label), floor),
  ]);
  const heading = `${ROUNDS} rounds of ${pace.count}, ${apart}`;
  terminal.print(formatTable([[heading, 'p50', '÷ floor'], ...rows]));
  return runners.flatMap(({ label }) => harm(`${label}, ${apart}`, figures(label)));
}

function onIdleRouters(
  setups: readonly Setup[],
  paces: readonly Required<Pace>[],
): Benchmark['run'] {
  return (terminal) =>
    withLab(async (lab) => {
      const runners = [];
      for (const setup of setups) runners.push(await prepare(lab, setup));
      const faults: string[] = [];
      for (const pace of paces) {
        if (pace !== paces[0]) terminal.print();
        faults.push(...(await race(runners, pace, terminal)));
      }
      return faults;
    });
}

export const sparse: Benchmark = {
  name: 'sparse',
  title: 'one-way delay left after correction, on an idle router',
  run: onIdleRouters(
    [FLOOR, TC, ...OTHERS, ...XDP_FLOORS],
    [
      { count: 75, intervalMs: 2 },
      { count: 15, intervalMs: 30 },
    ],
  ),
};

/** Every packet costs a second, so only the default mode is measured. */
export const sparsest: Benchmark = {
  name: 'sparsest',
  title: 'one-way delay left after correction, on an idle router at one packet a second',
  run: onIdleRouters([FLOOR, TC], [{ count: 5, intervalMs: 1000 }]),
};
