import { withLab } from '../../lab/index.js';
import { formatCount, formatTable } from '../../host/format.js';
import { faults, hundredths, interleave, ratioCell, tenths } from '../harness/benchmark.js';
import { total, withSpread, type Benchmark } from '../harness/benchmark.js';
import { Crowd, type Load } from './crowd.js';
import { programsOf } from '../../lab/ntptc/programs.js';
import { RunTimeMeter } from '../harness/run-time.js';

const ROUNDS = 13;
export const REQUESTS = 12_000;

export interface Round {
  readonly packets: number;
  readonly programNs: number;
  readonly runsAPacket: number;
  readonly megapacketsPerSecond: number;
}

interface Case {
  readonly label: string;
  readonly crowd: Crowd;
  readonly load: Load;
  /** The case that it is compared with. */
  readonly beside?: string;
}

export async function timeCrowd(meter: RunTimeMeter, crowd: Crowd, load: Load): Promise<Round> {
  const spent = meter.start(programsOf(crowd.daemon));
  const startMs = performance.now();
  const packets = await crowd.send(REQUESTS, load);
  const megapacketsPerSecond = packets / (performance.now() - startMs) / 1000;
  const { timeNs, runs } = spent();
  return {
    packets,
    megapacketsPerSecond,
    programNs: timeNs / packets,
    runsAPacket: runs / packets,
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
        await Crowd.start(lab),
        await Crowd.start(lab, { portCount: 256 }),
        await Crowd.start(lab, { roles: true }),
      ] as const;
      const meter = new RunTimeMeter(lab);
      meter.switchOn();
      const cases = plan(...crowds);
      const results = await interleave(
        cases.map(({ label, crowd, load }) => ({
          label,
          measure: () => timeCrowd(meter, crowd, load),
        })),
        ROUNDS,
        terminal,
      );

      const figures = (label: string, key: keyof Round): number[] =>
        results.get(label)?.map((round) => round[key]) ?? [];
      const rows = cases.map(({ label, beside }) => {
        const ratio = (key: keyof Round): string =>
          beside ? ratioCell(figures(label, key), figures(beside, key)) : '';
        return [
          label,
          withSpread(figures(label, 'programNs'), tenths),
          ratio('programNs'),
          withSpread(figures(label, 'megapacketsPerSecond'), hundredths),
          ratio('megapacketsPerSecond'),
        ];
      });
      const heading = `${ROUNDS} rounds of ${formatCount(REQUESTS)} requests a core`;
      const columns = ['BPF ns a packet', 'cost ratio', 'Mpps', 'rate ratio'];
      terminal.print(formatTable([[heading, ...columns], ...rows]));

      const sent = total([...results.values()].flat(), ({ packets }) => packets);
      const counted = total(await Promise.all(crowds.map((it) => it.corrected())), Number);
      return faults('all routers', { 'packets not counted as corrected': sent - counted });
    }),
};
