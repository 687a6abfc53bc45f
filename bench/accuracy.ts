import type { PortMode } from '../control/settings.js';
import { median, summarizeMagnitudes, type Summary } from '../host/statistics.js';
import { measureOneWay, routed, shapeOnIfb, shapePort, startCrossTraffic } from '../lab/index.js';
import { setOffloads, withLab, type Lab } from '../lab/index.js';
import { formatCount, formatDuration, formatTable } from '../lab/report/format.js';
import { interleave, total, withSpread } from './benchmark.js';
import type { Benchmark, Contender, Target } from './benchmark.js';
import { startClock } from './rig.js';

const ROUNDS = 5;
const PACKETS = 1000;

interface Setup {
  readonly label: string;
  /** Absent for a router without ntptc. */
  readonly mode?: PortMode;
  readonly countsQueue?: boolean;
}

const UNCORRECTED: Setup = { label: 'no ntptc' };
const ACCURATE: readonly Setup[] = [
  { label: 'tc, queue counted', mode: 'tc', countsQueue: true },
  { label: 'xdp, queue counted', mode: 'xdp', countsQueue: true },
  { label: 'xdp-forward, queue skipped', mode: 'xdp-forward' },
];
const SETUPS = [UNCORRECTED, { label: 'tc, queue not counted', mode: 'tc' } as const, ...ACCURATE];

interface Round {
  readonly error: Summary;
  readonly lost: number;
  readonly checksumErrors: number;
}

async function prepare(lab: Lab, { label, mode, countsQueue }: Setup): Promise<Contender<Round>> {
  const { client, server, router } = routed(lab);
  // XDP can redirect into a veth only if its peer has GRO or an XDP program.
  for (const host of [client, server]) setOffloads(host, { gro: mode === 'xdp-forward' });
  if (!countsQueue) shapePort(router.wan);
  if (mode) await startClock(router, mode, countsQueue ? shapeOnIfb(router.wan) : undefined);
  return {
    label,
    async measure() {
      const traffic = await startCrossTraffic(client, server);
      const { samples, ...faults } = await measureOneWay(client, server, { count: PACKETS });
      await traffic.stop();
      return { error: summarizeMagnitudes(samples.map(({ errorNs }) => errorNs)), ...faults };
    },
  };
}

export const accuracy: Benchmark = {
  name: 'accuracy',
  title: 'one-way delay left after correction, behind a 20 Mbit/s tbf with bursts of 50 ms',
  run: (terminal) =>
    withLab(async (lab) => {
      const contenders = [];
      for (const setup of SETUPS) contenders.push(await prepare(lab, setup));
      const results = await interleave(contenders, ROUNDS, terminal);

      const figuresOf = ({ label }: Setup): Figures => figures(results.get(label) ?? []);
      const uncorrectedP99Ns = median(figuresOf(UNCORRECTED).p99Ns);
      const gain = ({ p99Ns }: Figures): number => uncorrectedP99Ns / median(p99Ns);
      const rows = SETUPS.map((setup) => {
        const measured = figuresOf(setup);
        return [
          setup.label,
          withSpread(measured.p50Ns, formatDuration),
          withSpread(measured.p99Ns, formatDuration),
          `${formatCount(gain(measured))}×`,
          ...[measured.lost, measured.checksumErrors].map(formatCount),
        ];
      });
      const heading = `${ROUNDS} rounds of ${formatCount(PACKETS)} packets`;
      terminal.print(
        formatTable([[heading, 'p50', 'p99', 'p99 gain', 'lost', 'bad sum'], ...rows]),
      );

      return [
        { claim: 'the bursts queue 40 ms or more', met: uncorrectedP99Ns >= 40e6 },
        ...ACCURATE.flatMap((setup) => targets(setup, figuresOf(setup), gain(figuresOf(setup)))),
      ];
    }),
};

interface Figures extends Omit<Round, 'error'> {
  readonly p50Ns: readonly number[];
  readonly p99Ns: readonly number[];
}

function figures(rounds: readonly Round[]): Figures {
  return {
    p50Ns: rounds.map(({ error }) => error.p50),
    p99Ns: rounds.map(({ error }) => error.p99),
    lost: total(rounds, ({ lost }) => lost),
    checksumErrors: total(rounds, ({ checksumErrors }) => checksumErrors),
  };
}

function targets(
  { label }: Setup,
  { p50Ns, lost, checksumErrors }: Figures,
  gain: number,
): Target[] {
  return [
    { claim: `${label}: p99 at least 1,000 times smaller than uncorrected`, met: gain >= 1000 },
    { claim: `${label}: p50 under 10 µs`, met: median(p50Ns) < 10_000 },
    { claim: `${label}: no loss and no checksum error`, met: lost + checksumErrors === 0 },
  ];
}
