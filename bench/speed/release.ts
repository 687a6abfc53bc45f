// Today's build beside the released one. A ratio pairs two turns of the same round.
import { Daemon, NTPTC, withLab, type Lab } from '../../lab/index.js';
import { formatCount, formatTable } from '../../host/format.js';
import { BASELINE, buildBaseline } from '../../lab/ntptc/baseline.js';
import { faults, hundredths, interleave, ratioCell, tenths } from '../harness/benchmark.js';
import { withSpread, type Benchmark, type Contender } from '../harness/benchmark.js';
import { configured, homeNetwork, IDLE, measureBystanders } from './bystanders.js';
import { ROLES, yardsticks, type Occupant } from './bystanders.js';
import { Crowd, type CrowdOptions } from './crowd.js';
import { forwardingFaults, KERNEL, lean, megapacketsPerSecond, PACKETS } from './rate.js';
import { prepareForwarder, type Forwarder } from './rate.js';
import { takeTurns } from '../harness/rig.js';
import { RunTimeMeter } from '../harness/run-time.js';
import { REQUESTS, timeCrowd, type Round } from './spread.js';

const ROLES_ROUNDS = 51;
const TRANSIT_ROUNDS = 63;
const BYSTANDER_ROUNDS = 61;

const ONE_CLIENT = { cores: 1, clients: 1, inFlight: 1 };
const WARM_UP_REQUESTS = 2000;

const TODAY = 'today';

interface Build {
  readonly name: string;
  readonly ntptc: string;
}

async function builds(): Promise<[released: Build, today: Build]> {
  return [
    { name: BASELINE, ntptc: await buildBaseline(BASELINE) },
    { name: TODAY, ntptc: NTPTC },
  ];
}

const labelOf = (setup: string, build: string): string => `${setup} (${build})`;

async function prepareRoles(
  lab: Lab,
  meter: RunTimeMeter,
  label: string,
  options: CrowdOptions,
): Promise<Contender<Round> & { uncounted(): Promise<number> }> {
  const crowd = await Crowd.start(lab, { ...options, roles: true });
  const turn = await takeTurns(crowd.daemon);
  let sent = 0;
  const measure = async (): Promise<Round> => {
    // The kernel switches the machine-wide settings during a run that does not count.
    const warmUp = await crowd.send(WARM_UP_REQUESTS, ONE_CLIENT);
    const round = await timeCrowd(meter, crowd, ONE_CLIENT);
    sent += warmUp + round.packets;
    return round;
  };
  return {
    label,
    measure: () => turn(measure),
    uncounted: async () => sent - (await crowd.corrected()),
  };
}

export const releaseRoles: Benchmark = {
  name: 'release/roles',
  title: `BPF time a packet through both roles, with default settings, beside ${BASELINE}`,
  run: (terminal) =>
    withLab(async (lab) => {
      const setups = { 'no qdisc': false, 'qdisc on the servers port': true };
      const meter = new RunTimeMeter(lab);
      const contenders = [];
      for (const [setup, qdisc] of Object.entries(setups)) {
        for (const { name, ntptc } of await builds()) {
          contenders.push(await prepareRoles(lab, meter, labelOf(setup, name), { qdisc, ntptc }));
        }
      }
      meter.switchOn();
      const results = await interleave(contenders, ROLES_ROUNDS, terminal);

      const figures = (label: string, key: keyof Round): number[] =>
        results.get(label)?.map((round) => round[key]) ?? [];
      const rows = Object.keys(setups).flatMap((setup) =>
        [labelOf(setup, BASELINE), labelOf(setup, TODAY)].map((label) => [
          label,
          withSpread(figures(label, 'programNs'), tenths),
          ratioCell(figures(label, 'programNs'), figures(labelOf(setup, BASELINE), 'programNs')),
          withSpread(figures(label, 'runsAPacket'), tenths),
        ]),
      );
      const heading = `${ROLES_ROUNDS} rounds of ${formatCount(REQUESTS)} exchanges`;
      const columns = ['BPF ns a packet', `of ${BASELINE}`, 'program runs a packet'];
      terminal.print(formatTable([[heading, ...columns], ...rows]));

      const found = contenders.map(async (it) =>
        faults(it.label, { 'packets not counted as corrected': await it.uncounted() }),
      );
      return (await Promise.all(found)).flat();
    }),
};

export const releaseTransit: Benchmark = {
  name: 'release/transit',
  title: `NTP packets forwarded, with source, router and sink on one core, beside ${BASELINE}`,
  run: (terminal) =>
    withLab(async (lab) => {
      const both = await builds();
      const setups = (['tc', 'xdp-forward'] as const).flatMap((mode) => [
        { label: mode, mode },
        lean(mode),
      ]);
      const forwarders: Forwarder[] = [
        { label: KERNEL },
        ...setups.flatMap((setup) =>
          both.map(({ name, ntptc }) => ({ ...setup, label: labelOf(setup.label, name), ntptc })),
        ),
      ];
      const meter = new RunTimeMeter(lab);
      const contenders = [];
      for (const it of forwarders) contenders.push(await prepareForwarder(lab, meter, it));
      const results = await interleave(contenders, TRANSIT_ROUNDS, terminal);

      const ratesOf = (label: string): number[] =>
        results.get(label)?.map(megapacketsPerSecond) ?? [];
      const rows = setups.flatMap(({ label: setup }) =>
        [labelOf(setup, BASELINE), labelOf(setup, TODAY)].map((label) => [
          label,
          withSpread(ratesOf(label), hundredths),
          ratioCell(ratesOf(label), ratesOf(labelOf(setup, BASELINE))),
          ratioCell(ratesOf(label), ratesOf(KERNEL)),
        ]),
      );
      const heading = `${TRANSIT_ROUNDS} rounds of ${formatCount(PACKETS)}`;
      terminal.print(
        formatTable([
          [heading, 'Mpps', `of ${BASELINE}`, 'of kernel'],
          [KERNEL, withSpread(ratesOf(KERNEL), hundredths)],
          ...rows,
        ]),
      );
      return forwarders.flatMap((it) => forwardingFaults(it, results.get(it.label) ?? []));
    }),
};

export const releaseBystanders: Benchmark = {
  name: 'release/bystanders',
  title: `other traffic through both roles and a qdisc, with default settings, beside ${BASELINE}`,
  run: (terminal) =>
    withLab(async (lab) => {
      const topology = homeNetwork(lab);
      const occupy = async ({ name, ntptc }: Build, port: number): Promise<Occupant> => {
        const daemon = await Daemon.start(topology.router.ns, IDLE, { ntptc, port });
        return configured(name, daemon, { ports: ROLES });
      };
      const [released, today] = await builds();
      const contest = {
        rounds: BYSTANDER_ROUNDS,
        references: [...yardsticks(topology.router), await occupy(released, 9123)],
        others: [await occupy(today, 9124)],
      };
      return measureBystanders(topology, [contest], terminal);
    }),
};
