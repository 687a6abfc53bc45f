import { closeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { appendLink, kernelHasTcx } from '../../control/bpf/links.js';
import { Daemon, routed, withLab } from '../../lab/index.js';
import type { Host, Lab, Router, Topology } from '../../lab/index.js';
import { formatTable } from '../../host/format.js';
import type { Terminal } from '../../lab/report/terminal.js';
import { faults, hundredths, interleave, ratioCell, withSpread } from '../harness/benchmark.js';
import type { Benchmark } from '../harness/benchmark.js';
import { bulkTcp } from '../../lab/load/bulk-tcp.js';
import { floodSource } from '../harness/flood.js';
import { addFifo, configure, loadObject, MACHINE_WIDE_OFF } from '../harness/rig.js';
import { openFullSockets } from '../harness/sink.js';

const TCP_MS = 30;
const UDP_PACKETS = 12_000;
const UDP_PORT = 9000;
/** Time for packets that were left to ksoftirqd to arrive. */
const SETTLE_MS = 50;

/** A daemon's configuration outside its turn. */
export const IDLE = { ...MACHINE_WIDE_OFF, ports: {} };
export const ROLES = { lan0: { role: 'clients' }, wan0: { role: 'servers' } };

/** What is on the router's hooks for a turn. One router, as two differ more than ntptc costs. */
export interface Occupant {
  readonly label: string;
  /** Returns the function that leaves the hooks again. */
  attach(): Promise<() => unknown>;
}

export function configured(label: string, daemon: Daemon, config: object): Occupant {
  return {
    label,
    async attach() {
      await configure(daemon, config);
      return () => configure(daemon, IDLE);
    },
  };
}

/** Bare hooks and, where there is tcx, empty programs: what the hooks cost whatever runs there. */
export function yardsticks({ ns, lan, wan }: Router): Occupant[] {
  const program = loadObject(ns.lab, 'hooks').program('tc_empty');
  const bare = { label: 'no programs', attach: () => Promise.resolve(() => undefined) };
  const empty: Occupant = {
    label: 'empty programs',
    attach() {
      const links = [lan, wan].flatMap(({ ifindex }) =>
        (['ingress', 'egress'] as const).map((side) =>
          ns.enter(() => appendLink(ifindex, side, program)),
        ),
      );
      return Promise.resolve(() => links.forEach((link) => closeSync(link)));
    },
  };
  return kernelHasTcx() ? [bare, empty] : [bare];
}

/** A router as most people run it, with a qdisc on its uplink. */
export function homeNetwork(lab: Lab): Topology<Host> {
  const topology = routed(lab);
  addFifo(topology.router.wan);
  return topology;
}

interface Traffic {
  /** Sends for a moment, and gives the rate. */
  run(): number;
  /** The packets that have not arrived so far. TCP has none: it throws if it stalls. */
  missing?(): number;
}

interface Workload {
  readonly name: string;
  readonly unit: string;
  prepare(topology: Topology<Host>): Traffic;
}

/** TCP comes first, because the UDP source takes the offloads off the client's link. */
const WORKLOADS: readonly Workload[] = [
  {
    name: 'bulk TCP',
    unit: 'Gbit/s',
    prepare({ client, server }) {
      const transfer = bulkTcp(client, server);
      return { run: () => transfer(TCP_MS) / 1e9 };
    },
  },
  {
    name: 'small UDP',
    unit: 'Mpps',
    prepare({ client, router, server }) {
      const flood = floodSource(client, router.lan, server, UDP_PORT);
      const arrivals = openFullSockets(server, [UDP_PORT]);
      let sentInAll = 0;
      return {
        run() {
          const before = arrivals();
          const { sent, seconds } = flood(UDP_PACKETS);
          sentInAll += sent;
          return (arrivals() - before) / seconds / 1e6;
        },
        missing: () => sentInAll - arrivals(),
      };
    },
  },
];

export interface Contest {
  readonly rounds: number;
  /** Each has a column of ratios. */
  readonly references: readonly Occupant[];
  readonly others: readonly Occupant[];
}

async function missingAtRest(traffic: Traffic): Promise<number> {
  await sleep(SETTLE_MS);
  return traffic.missing?.() ?? 0;
}

/** Prints a table for each workload and contest, and returns the faults. */
export async function measureBystanders(
  topology: Topology<Host>,
  contests: readonly Contest[],
  terminal: Terminal,
): Promise<string[]> {
  const found: string[] = [];
  for (const workload of WORKLOADS) {
    const traffic = workload.prepare(topology);
    // The receiving socket counts only once it is full.
    traffic.run();
    const missingBefore = await missingAtRest(traffic);
    for (const { rounds, references, others } of contests) {
      const contenders = [...references, ...others].map((occupant) => ({
        label: occupant.label,
        async measure() {
          const leave = await occupant.attach();
          // The kernel and the daemon finish the change during a run that does not count.
          traffic.run();
          const rate = traffic.run();
          await leave();
          return rate;
        },
      }));
      const results = await interleave(contenders, rounds, terminal);

      const rows = [...results].map(([label, rates]) => [
        label,
        withSpread(rates, hundredths),
        ...references.map((other) => ratioCell(rates, results.get(other.label) ?? [])),
      ]);
      const columns = [workload.unit, ...references.map(({ label }) => `of ${label}`)];
      const heading = [`${workload.name}, ${rounds} rounds`, ...columns];
      terminal.print(`${formatTable([heading, ...rows])}\n`);
    }
    const lost = (await missingAtRest(traffic)) - missingBefore;
    found.push(...faults(workload.name, { 'packets lost': lost }));
  }
  return found;
}

export const bystanders: Benchmark = {
  name: 'bystanders',
  title: 'other traffic through both roles and a qdisc, with both ends and the router on one core',
  run: (terminal) =>
    withLab(async (lab) => {
      const topology = homeNetwork(lab);
      const daemon = await Daemon.start(topology.router.ns, IDLE);
      const withGlobals = (label: string, globals: object): Occupant =>
        configured(label, daemon, { ...globals, ports: ROLES });
      const withPorts = (label: string, lan: object, wan: object): Occupant => {
        const ports = { lan0: { ...ROLES.lan0, ...lan }, wan0: { ...ROLES.wan0, ...wan } };
        return configured(label, daemon, { ports });
      };
      const references = [...yardsticks(topology.router), withGlobals('defaults', {})];
      const settings = [
        withGlobals('measureUncounted off', { measureUncounted: false }),
        withGlobals('kernelTimestamps off', { kernelTimestamps: false }),
        withGlobals('both off', MACHINE_WIDE_OFF),
      ];
      const ports = [withPorts('xdp on veth', { mode: 'xdp' }, { mode: 'xdp' })];
      const contests = [
        { rounds: 21, references, others: settings },
        { rounds: 5, references, others: ports },
      ];
      return measureBystanders(topology, contests, terminal);
    }),
};
