import { median } from '../host/statistics.js';
import { measureOneWay, startCrossTraffic, withLab } from '../lab/index.js';
import type { Lab, OneWayResult } from '../lab/index.js';
import { formatCount, formatDuration, formatTable } from '../lab/report/format.js';
import { pairedRatio, type Benchmark, type Contender, type Target } from './benchmark.js';
import { buildPath, compare, errorCells, FLOOR_LABEL, measureFloor } from './one-way.js';
import { nearFloor, timesFloor, unharmed, type Setup } from './one-way.js';

const ROUNDS = 9;
const PACE = { count: 300, intervalMs: 3 };
/** The least that is promised, and the goal. */
const P99_GAINS = [1000, 3000];

const FLOOR: Setup = { label: FLOOR_LABEL, bottleneck: 'port' };
const UNCORRECTED: Setup = { label: 'no ntptc', bottleneck: 'port' };
const UNCOUNTED: Setup = { label: 'tc, queue not counted', mode: 'tc', bottleneck: 'port' };
const ACCURATE: readonly Setup[] = [
  { label: 'tc, queue counted', mode: 'tc', bottleneck: 'ifb' },
  { label: 'xdp, queue counted', mode: 'xdp', bottleneck: 'ifb' },
  { label: 'xdp-forward, queue skipped', mode: 'xdp-forward', bottleneck: 'port' },
];
const SETUPS = [FLOOR, UNCORRECTED, UNCOUNTED, ...ACCURATE];

async function prepare(lab: Lab, setup: Setup): Promise<Contender<OneWayResult>> {
  const path = await buildPath(lab, setup);
  const { client, server } = path;
  const measure = async (): Promise<OneWayResult> => {
    const traffic = await startCrossTraffic(client, server);
    const result = await (setup === FLOOR
      ? measureFloor(path, PACE)
      : measureOneWay(client, server, PACE));
    await traffic.stop();
    return result;
  };
  return { label: setup.label, measure: () => path.turn(measure) };
}

export const accuracy: Benchmark = {
  name: 'accuracy',
  title: 'one-way delay left after correction, behind a 20 Mbit/s tbf with bursts of 50 ms',
  run: (terminal) =>
    withLab(async (lab) => {
      const contenders = [];
      for (const setup of SETUPS) contenders.push(await prepare(lab, setup));
      const figures = await compare(contenders, ROUNDS, terminal);

      const floor = figures(FLOOR.label);
      const uncorrectedNs = figures(UNCORRECTED.label).p99Ns;
      const gain = (label: string): number => pairedRatio(uncorrectedNs, figures(label).p99Ns);
      const rows = SETUPS.map(({ label }) => [
        label,
        ...errorCells(figures(label)),
        timesFloor(figures(label), floor),
        `${formatCount(gain(label))}×`,
      ]);
      const heading = `${ROUNDS} rounds of ${PACE.count} packets`;
      terminal.print(formatTable([[heading, 'p50', 'p99', 'p50 ÷ floor', 'p99 gain'], ...rows]));

      const targets = ({ label }: Setup): Target[] => {
        const p50Ns = median(figures(label).p50Ns);
        return [
          ...P99_GAINS.map((least) => ({
            claim: `${label}: p99 gain at least ${formatCount(least)} (${formatCount(gain(label))})`,
            met: gain(label) >= least,
          })),
          { claim: `${label}: p50 under 10 µs (${formatDuration(p50Ns)})`, met: p50Ns < 10_000 },
          nearFloor(label, figures(label), floor),
          unharmed(label, [figures(label)]),
        ];
      };
      return [
        { claim: 'the bursts queue 40 ms or more', met: median(uncorrectedNs) >= 40e6 },
        ...ACCURATE.flatMap(targets),
      ];
    }),
};
