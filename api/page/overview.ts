import { hostname } from 'node:os';
import { Type, type Static } from '@sinclair/typebox';
import { isGain, type PacketCount } from '../../control/clock.js';
import { DEFAULTS } from '../../control/config/schema.js';
import { version } from '../../control/version.js';
import { portViews } from '../port-views.js';
import { meaningOf } from '../results.js';
import type { Service } from '../service.js';
import { ShapersSchema } from '../shapers.js';
import { verdictOf, VerdictSchema } from '../verdict.js';
import type { Overview } from './browser/wire.js';

const PortOverviewSchema = Type.Object({
  name: Type.String(),
  role: Type.String(),
  mode: Type.String(),
  attached: Type.Boolean(),
  problem: Type.Optional(Type.String()),
  queue: Type.Optional(Type.Object({ device: Type.String(), qdisc: Type.String() })),
  shapers: ShapersSchema,
  warnings: Type.Array(Type.String()),
  results: Type.Record(Type.String(), Type.Integer(), {
    description: 'Packets by result, summed over protocols. Zeros are left out.',
  }),
  residence: Type.Array(Type.Integer(), {
    description: 'Packets in each bucket, not cumulative. The last has no upper bound.',
  }),
  uncounted: Type.Array(Type.Integer(), { description: 'In the same buckets.' }),
  imbalance: Type.Array(Type.Integer(), { description: 'In the same buckets.' }),
  lastHour: Type.Object({
    results: Type.Record(Type.String(), Type.Integer()),
    p99Ns: Type.Record(Type.String(), Type.Union([Type.Integer(), Type.Null()]), {
      description: 'By histogram.',
    }),
  }),
});

export const OverviewSchema = Type.Object({
  host: Type.String(),
  version: Type.String(),
  upperBoundsNs: Type.Array(Type.Number(), { description: 'Of the histogram buckets.' }),
  ports: Type.Array(PortOverviewSchema),
  verdict: VerdictSchema,
  meanings: Type.Record(Type.String(), Type.String(), {
    description: 'Of the results that are no gain.',
  }),
});

export function overviewOf(service: Service): Static<typeof OverviewSchema> & Overview {
  const { clock, store } = service;
  const [states, stats] = [clock.ports(), clock.stats()];
  const lastHour = clock.lastHour(stats);
  const ports = portViews(store.current.config, states).map(([name, port]) => {
    const { attached, problem, queue, shapers = [], warnings } = port.state;
    return {
      name,
      role: port.role ?? DEFAULTS.role,
      mode: port.mode ?? DEFAULTS.mode,
      attached,
      problem,
      queue,
      shapers: [...shapers],
      warnings: [...warnings],
      results: sumByResult(stats.get(name)?.packets ?? []),
      residence: stats.get(name)?.residence.counts.map(Number) ?? [],
      uncounted: stats.get(name)?.uncounted.counts.map(Number) ?? [],
      imbalance: stats.get(name)?.imbalance.counts.map(Number) ?? [],
      lastHour: lastHour.get(name) ?? { results: {}, p99Ns: {} },
    };
  });
  const [first] = stats.values();
  const upperBoundsNs = [...(first?.residence.upperBoundsNs ?? [])];
  const others = ports.flatMap(({ results }) => Object.keys(results)).filter((it) => !isGain(it));
  const meanings = Object.fromEntries(others.map((result) => [result, meaningOf(result)]));
  const verdict = verdictOf(service, lastHour);
  return { host: hostname(), version, upperBoundsNs, ports, verdict, meanings };
}

function sumByResult(packets: readonly PacketCount[]): Record<string, number> {
  const sums: Record<string, number> = {};
  for (const { result, count } of packets) {
    if (count > 0n) sums[result] = (sums[result] ?? 0) + Number(count);
  }
  return sums;
}
