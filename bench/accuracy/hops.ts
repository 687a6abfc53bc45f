import { Daemon, measureOneWay, series, shapeOnIfb } from '../../lab/index.js';
import { startCrossTraffic, withLab, type Host, type OneWayResult } from '../../lab/index.js';
import type { Router } from '../../lab/index.js';
import { formatDuration, formatTable } from '../../host/format.js';
import { pairedRatio, withSpread, type Benchmark } from '../harness/benchmark.js';
import { compare, errorCells, harm } from './one-way.js';

const ROUTERS = 8;
const ROUNDS = 5;
const PACE = { count: 200, intervalMs: 2 };
const TRAFFIC_LIMIT_MS = 120_000;

/** Adds 1 to the Path ID. */
async function startHop({ ns, wan }: Router): Promise<Daemon> {
  const ports = { lan0: { id: 0 }, wan0: { id: 1, queue: shapeOnIfb(wan) } };
  // On one kernel, each router's tracepoint program would run at all eight hops.
  return Daemon.start(ns, { ports, measureUncounted: false });
}

async function measure(from: Host, to: Host, hops: number): Promise<OneWayResult> {
  const result = await measureOneWay(from, to, PACE);
  if (result.samples.some(({ pathId }) => pathId !== hops)) {
    throw new Error(`a packet was not corrected by each of ${hops} routers`);
  }
  return result;
}

export const hops: Benchmark = {
  name: 'hops',
  title: 'one-way delay left after correction, through congested routers in series',
  run: (terminal) =>
    withLab(async (lab) => {
      const { client, server, routers } = series(lab, ROUTERS);
      for (const router of routers) await startHop(router);
      // A shorter path ends at the next router, which is then the receiving host.
      const nextHop = (index: number): Host => routers[index + 1]?.lan ?? server;
      const contenders = routers.map((_, index) => ({
        label: String(index + 1),
        measure: () => measure(client, nextHop(index), index + 1),
      }));
      // Each router fills its own queue: traffic that one tbf has paced would not wait in the next.
      const traffic = await Promise.all(
        routers.map(({ wan }, index) =>
          startCrossTraffic(wan, nextHop(index), { durationMs: TRAFFIC_LIMIT_MS }),
        ),
      );
      const figures = await compare(contenders, ROUNDS, terminal);
      await Promise.all(traffic.map((source) => source.stop()));

      const counts = contenders.map(({ label }) => label);
      const keys = ['p50Ns', 'p99Ns'] as const;
      const growth = (count: string, key: (typeof keys)[number]): number =>
        pairedRatio(figures(count)[key], figures('1')[key]);
      const rows = counts.map((count) => [
        count,
        withSpread(figures(count, 'delayNs').p50Ns, formatDuration),
        ...errorCells(figures(count)),
        ...keys.map((key) => `${growth(count, key).toFixed(1)}×`),
      ]);
      const heading = `routers, ${ROUNDS} rounds of ${PACE.count}`;
      terminal.print(
        formatTable([
          [heading, 'uncorrected p50', 'p50', 'p99', 'p50 growth', 'p99 growth'],
          ...rows,
        ]),
      );
      return counts.flatMap((count) => harm(`${count} routers`, figures(count)));
    }),
};
