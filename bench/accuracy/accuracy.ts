import { measureOneWay, startCrossTraffic, withLab } from '../../lab/index.js';
import type { Lab, OneWayResult } from '../../lab/index.js';
import { formatCount, formatTable } from '../../host/format.js';
import { pairedRatio, type Benchmark, type Contender } from '../harness/benchmark.js';
import { buildPath, compare, errorCells, FLOOR_LABEL, measureFloor } from './one-way.js';
import { harm, timesFloor, type Setup } from './one-way.js';

const ROUNDS = 9;
const PACE = { count: 300, intervalMs: 3 };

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
      return SETUPS.flatMap(({ label }) => harm(label, figures(label)));
    }),
};
