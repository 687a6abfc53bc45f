import { withLab } from '../lab/index.js';
import { formatCount, formatTable } from '../lab/report/format.js';
import { atLeast, hundredths, interleave, pairedRatio, ratios, tenths } from './benchmark.js';
import { total, withSpread, type Benchmark, type Contender } from './benchmark.js';
import { Crowd, type Load } from './crowd.js';
import { programsOf, RunTimeMeter } from './run-time.js';

const ROUNDS = 13;
const REQUESTS = 25_000;
const MAX_COST_RATIO = 1.2;
/** Two cores that queue for one lock would do no more than one. */
const LEAST_GAIN_OF_TWO_CORES = 1.5;

interface Round {
  readonly packets: number;
  readonly programNs: number;
  readonly megapacketsPerSecond: number;
}

interface Case {
  readonly label: string;
  readonly crowd: Crowd;
  readonly load: Load;
  /** The case that it is judged against. */
  readonly beside?: string;
}

function contender(meter: RunTimeMeter, { label, crowd, load }: Case): Contender<Round> {
  const programs = programsOf(crowd.daemon);
  return {
    label,
    async measure() {
      const spentNs = meter.start(programs);
      const startMs = performance.now();
      const packets = await crowd.send(REQUESTS, load);
      const megapacketsPerSecond = packets / (performance.now() - startMs) / 1000;
      return { packets, megapacketsPerSecond, programNs: spentNs() / packets };
    },
  };
}

function plan(few: Crowd, many: Crowd, roles: Crowd): Case[] {
  const [TRANSIT, ROLES, CLIENTS] = ['transit', 'roles', 'roles, 100,000 clients'];
  const one = { cores: 1, clients: 1 };
  const crowded = { cores: 1, clients: 100_000, inFlight: 1 };
  return [
    { label: TRANSIT, crowd: few, load: one },
    { label: 'transit, two cores', crowd: few, load: { ...one, cores: 2 }, beside: TRANSIT },
    { label: 'transit, 256 ports', crowd: many, load: one, beside: TRANSIT },
    { label: ROLES, crowd: roles, load: { ...one, inFlight: 1 } },
    { label: CLIENTS, crowd: roles, load: crowded, beside: ROLES },
    {
      label: `${CLIENTS}, 10,000 in flight`,
      crowd: roles,
      load: { ...crowded, inFlight: 10_000 },
      beside: ROLES,
    },
    {
      label: `${CLIENTS}, two cores`,
      crowd: roles,
      load: { ...crowded, cores: 2 },
      beside: CLIENTS,
    },
  ];
}

export const spread: Benchmark = {
  name: 'spread',
  title: "ntptc's own time a packet with more than one core, two ports and one client",
  run: (terminal) =>
    withLab(async (lab) => {
      const crowds = [
        await Crowd.start(lab, 2, false),
        await Crowd.start(lab, 256, false),
        await Crowd.start(lab, 2, true),
      ] as const;
      const meter = new RunTimeMeter(lab);
      meter.switchOn();
      const cases = plan(...crowds);
      const results = await interleave(
        cases.map((it) => contender(meter, it)),
        ROUNDS,
        terminal,
      );

      const figures = (label: string, key: keyof Round): number[] =>
        results.get(label)?.map((round) => round[key]) ?? [];
      const rows = cases.map(({ label, beside }) => [
        label,
        withSpread(figures(label, 'programNs'), tenths),
        beside
          ? withSpread(
              ratios(figures(label, 'programNs'), figures(beside, 'programNs')),
              hundredths,
            )
          : '',
        withSpread(figures(label, 'megapacketsPerSecond'), hundredths),
      ]);
      const heading = `${ROUNDS} rounds of ${formatCount(REQUESTS)} requests a core`;
      terminal.print(formatTable([[heading, 'BPF ns a packet', 'cost ratio', 'Mpps'], ...rows]));

      const targets = cases.flatMap(({ label, load, beside }) => {
        if (!beside) return [];
        const ratio = (key: keyof Round): number =>
          pairedRatio(figures(label, key), figures(beside, key));
        const cost = {
          claim: `${label}: at most ${MAX_COST_RATIO}× the cost a packet (${hundredths(ratio('programNs'))})`,
          met: ratio('programNs') <= MAX_COST_RATIO,
        };
        const gain = atLeast(
          LEAST_GAIN_OF_TWO_CORES,
          ratio('megapacketsPerSecond'),
          `${label}: rate beside one core`,
        );
        return load.cores > 1 ? [cost, gain] : [cost];
      });
      const sent = total([...results.values()].flat(), ({ packets }) => packets);
      const counts = await Promise.all(
        crowds.map(({ daemon }) => daemon.metric('ntptc_packets_total', { result: 'corrected' })),
      );
      const counted = total(counts, (count) => count);
      const claim = `every packet is corrected (${formatCount(counted)} of ${formatCount(sent)})`;
      return [...targets, { claim, met: counted === sent }];
    }),
};
