import { closeSync } from 'node:fs';
import { appendLink, kernelHasTcx } from '../control/bpf/links.js';
import { Daemon, routed, withLab, type Host, type Router, type Topology } from '../lab/index.js';
import { formatTable } from '../lab/report/format.js';
import { atLeast, hundredths, interleave, pairedRatio, ratios, withSpread } from './benchmark.js';
import type { Benchmark } from './benchmark.js';
import { bulkTcp } from './bulk-tcp.js';
import { floodSource } from './flood.js';
import { configure, loadObject, MACHINE_WIDE_OFF } from './rig.js';
import { openFullSockets } from './sink.js';

const TCP_MS = 30;
const UDP_PACKETS = 12_000;
const UDP_PORT = 9000;

const WITHOUT = 'no ntptc';
const DEFAULTS = 'tc';
/** What the hooks cost whatever runs on them. */
const EMPTY = 'no ntptc, empty TC programs';
const ports = { lan0: {}, wan0: {} };
const YARDSTICKS = { [WITHOUT]: { ...MACHINE_WIDE_OFF, ports: {} }, [DEFAULTS]: { ports } };

/** One router takes each configuration in turn, as two connections differ more than ntptc costs. */
const contests = (): { rounds: number; configs: Record<string, object> }[] => [
  {
    rounds: 25,
    configs: {
      ...YARDSTICKS,
      'tc, measureUncounted off': { ports, measureUncounted: false },
      'tc, kernelTimestamps off': { ports, kernelTimestamps: false },
      'tc, both off': { ports, ...MACHINE_WIDE_OFF },
      ...(kernelHasTcx() && { [EMPTY]: YARDSTICKS[WITHOUT] }),
    },
  },
  {
    rounds: 5,
    configs: {
      ...YARDSTICKS,
      // Far above what one core can send, so that only the work shows.
      'tc with queue': { ports: { ...ports, wan0: { queue: { rate: '400gbit' } } } },
      'xdp on veth': { ports: { lan0: { mode: 'xdp' }, wan0: { mode: 'xdp' } } },
    },
  },
];

interface Workload {
  readonly name: string;
  readonly unit: string;
  readonly least: number;
  prepare(topology: Topology<Host>): () => number;
}

/** TCP comes first, because the UDP source takes the offloads off the client's link. */
const WORKLOADS: readonly Workload[] = [
  {
    name: 'bulk TCP',
    unit: 'Gbit/s',
    least: 0.97,
    prepare({ client, server }) {
      const transfer = bulkTcp(client, server);
      return () => transfer(TCP_MS) / 1e9;
    },
  },
  {
    name: 'small UDP',
    unit: 'Mpps',
    least: 0.95,
    prepare({ client, router, server }) {
      const flood = floodSource(client, router.lan, server, UDP_PORT);
      const arrivals = openFullSockets(server, [UDP_PORT]);
      return () => {
        const before = arrivals();
        const { seconds } = flood(UDP_PACKETS);
        return (arrivals() - before) / seconds / 1e6;
      };
    },
  },
];

/** Gives the links' descriptors. */
function attachToAllHooks({ ns, lan, wan }: Router, programFd: number): number[] {
  return [lan, wan].flatMap(({ ifindex }) =>
    (['ingress', 'egress'] as const).map((side) =>
      ns.enter(() => appendLink(ifindex, side, programFd)),
    ),
  );
}

export const bystanders: Benchmark = {
  name: 'bystanders',
  title: 'other traffic through managed ports, with both ends and the router on one core',
  run: (terminal) =>
    withLab(async (lab) => {
      const topology = routed(lab);
      const daemon = await Daemon.start(topology.router.ns, { ports });
      const empty = loadObject(lab, 'hooks').program('tc_empty');
      const targets = [];
      for (const workload of WORKLOADS) {
        const { name, unit, least } = workload;
        const run = workload.prepare(topology);
        for (const [index, contest] of contests().entries()) {
          const contenders = Object.entries(contest.configs).map(([label, config]) => ({
            label,
            async measure() {
              await configure(daemon, config);
              const links = label === EMPTY ? attachToAllHooks(topology.router, empty) : [];
              // The kernel and the daemon finish the change during a run that does not count.
              run();
              const rate = run();
              for (const link of links) closeSync(link);
              return rate;
            },
          }));
          const results = await interleave(contenders, contest.rounds, terminal);

          const ratesOf = (label: string): number[] => results.get(label) ?? [];
          const rows = [...results].map(([label, rates]) => [
            label,
            withSpread(rates, hundredths),
            ...[WITHOUT, DEFAULTS].map((other) =>
              withSpread(ratios(rates, ratesOf(other)), hundredths),
            ),
          ]);
          const heading = [
            `${name}, ${contest.rounds} rounds`,
            unit,
            `of ${WITHOUT}`,
            `of ${DEFAULTS}`,
          ];
          terminal.print(`${formatTable([heading, ...rows])}\n`);
          const ratio = pairedRatio(ratesOf(DEFAULTS), ratesOf(WITHOUT));
          if (index === 0) targets.push(atLeast(least, ratio, `${name} beside ${WITHOUT}`));
        }
      }
      return targets;
    }),
};
