import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { summarizeMagnitudes } from '../host/statistics.js';
import { routed, shapeOnIfb, shapePort, startCrossTraffic, withLab } from '../lab/index.js';
import type { Lab } from '../lab/index.js';
import { formatCount, formatDuration, formatTable } from '../host/format.js';
import { ChronyCrowd, Chronyd, startBothRoles } from '../lab/stock/index.js';
import type { ChronyMeasurement } from '../lab/stock/index.js';
import { interleave, pairedRatio, withSpread } from './benchmark.js';
import type { Benchmark, Contender } from './benchmark.js';
import { COLOURS, plotOffsets, type Trace } from './offset-plot.js';
import { takeTurns } from './rig.js';

const ROUNDS = 3;
const CLIENTS = 20;
const SECONDS = 4;
const PLOT_FILE = 'build/offset.svg';

const MODES = { basic: [], xleave: ['xleave'] };
type Mode = keyof typeof MODES;
type Round = Record<Mode, ChronyMeasurement[]>;

const WITHOUT = 'no ntptc';
const ON_PORT = 'tbf on the port';
const ON_IFB = 'tbf on an IFB';
const LABELS = [WITHOUT, ON_PORT, ON_IFB];

/** Builds a network. Each round congests it, and measures both modes side by side. */
async function prepare(lab: Lab, label: string): Promise<Contender<Round>> {
  const { client, router, server } = routed(lab);
  const queue = label === ON_IFB ? shapeOnIfb(router.wan) : undefined;
  if (!queue) shapePort(router.wan);
  const turn = await takeTurns(label === WITHOUT ? undefined : await startBothRoles(router, queue));
  await Chronyd.server(server.ns);
  const start = (mode: Mode): Promise<ChronyCrowd> =>
    ChronyCrowd.start(client.ns, server.ipv4, CLIENTS, MODES[mode]);
  const crowds = await Promise.all([start('basic'), start('xleave')]);
  const measure = async (): Promise<Round> => {
    const traffic = await startCrossTraffic(client, server);
    const [basic, xleave] = await Promise.all([crowds[0].watch(SECONDS), crowds[1].watch(SECONDS)]);
    await traffic.stop();
    return { basic, xleave };
  };
  return { label, measure: () => turn(measure) };
}

function offsetsOf(samples: readonly ChronyMeasurement[]): number[] {
  return samples.map(({ offsetNs }) => offsetNs);
}

/** Shows every exchange in basic mode, with the rounds end to end. */
function writePlot(results: ReadonlyMap<string, readonly Round[]>): void {
  const trace = (contender: string, label: string, colour: string): Trace => {
    const offsetsNs = offsetsOf(results.get(contender)?.flatMap(({ basic }) => basic) ?? []);
    return { label, colour, offsetsNs, medianNs: summarizeMagnitudes(offsetsNs).p50 };
  };
  const traces = [
    trace(WITHOUT, 'without ntptc', COLOURS.orange),
    trace(ON_PORT, 'with ntptc', COLOURS.blue),
  ];
  mkdirSync(dirname(PLOT_FILE), { recursive: true });
  writeFileSync(PLOT_FILE, plotOffsets(traces, ROUNDS * SECONDS));
}

export const stockNtp: Benchmark = {
  name: 'stock-ntp',
  title: 'absolute raw offset of stock chronyd against stock chronyd, congested one way',
  run: (terminal) =>
    withLab(async (lab) => {
      const contenders = [];
      for (const label of LABELS) contenders.push(await prepare(lab, label));
      const results = await interleave(contenders, ROUNDS, terminal);

      const roundsOf = (label: string, mode: Mode): ChronyMeasurement[][] =>
        results.get(label)?.map((round) => round[mode]) ?? [];
      const mediansNs = (label: string, mode: Mode): number[] =>
        roundsOf(label, mode).map((samples) => summarizeMagnitudes(offsetsOf(samples)).p50);
      const cases = (Object.keys(MODES) as Mode[]).flatMap((mode) =>
        LABELS.map((label) => ({
          name: `${mode}, ${label}`,
          samples: roundsOf(label, mode).flat(),
          p50Ns: mediansNs(label, mode),
          gain: pairedRatio(mediansNs(WITHOUT, mode), mediansNs(label, mode)),
        })),
      );
      const rows = cases.map(({ name, samples, p50Ns, gain }) => [
        name,
        withSpread(p50Ns, formatDuration),
        formatDuration(summarizeMagnitudes(offsetsOf(samples)).p99),
        `${formatCount(gain)}×`,
        `${samples.filter(({ interleaved }) => interleaved).length} of ${samples.length}`,
      ]);
      const heading = `${ROUNDS} rounds of ${SECONDS} s`;
      terminal.print(formatTable([[heading, 'p50', 'p99', 'p50 gain', 'interleaved'], ...rows]));
      writePlot(results);
      terminal.print(`The plot is in ${PLOT_FILE}.`);
      return [];
    }),
};
