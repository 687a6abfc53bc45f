import { Type, type Static } from '@sinclair/typebox';
import type { Histogram, PortStats } from '../control/clock.js';
import { countOf, quantileNs } from '../control/histogram.js';

const counter = Type.Unsafe<bigint>(Type.Integer({ minimum: 0 }));
const estimateNs = Type.Union([Type.Integer(), Type.Null()], {
  description: 'Null until a packet has been timed.',
});

const summary = {
  count: counter,
  sumNs: counter,
  meanNs: estimateNs,
  p50Ns: estimateNs,
  p90Ns: estimateNs,
  p99Ns: estimateNs,
  p999Ns: estimateNs,
};

export const PortReportSchema = Type.Object({
  attached: Type.Boolean(),
  packets: Type.Record(Type.String(), Type.Record(Type.String(), counter), {
    description: 'Counts by protocol, then by result.',
  }),
  residence: Type.Object(summary, { description: 'The time that corrections took out.' }),
  uncounted: Type.Object(summary, { description: 'The time from a correction to the driver.' }),
  imbalance: Type.Object(summary, {
    description:
      "For responses that were to be held: how far their residence differed from their request's.",
  }),
  excess: Type.Object(summary, {
    description: "How much longer than its server's shortest a round trip beyond the port was.",
  }),
  estimates: Type.Record(Type.String(), counter, {
    description: "Plain clients' responses, by what the estimate did for them.",
  }),
});

export type PortReport = Static<typeof PortReportSchema>;

export function reportOf(stats: PortStats, attached: boolean): PortReport {
  const packets: PortReport['packets'] = {};
  for (const { protocol, result, count } of stats.packets)
    (packets[protocol] ??= {})[result] = count;
  return {
    attached,
    packets,
    residence: summarise(stats.residence),
    uncounted: summarise(stats.uncounted),
    imbalance: summarise(stats.imbalance),
    excess: summarise(stats.excess),
    estimates: eventsOf(stats, 'estimate_'),
  };
}

/** The events whose names have this prefix, by the rest of their names. */
export function eventsOf({ events }: PortStats, prefix: string): Record<string, bigint> {
  return Object.fromEntries(
    Object.entries(events)
      .filter(([name]) => name.startsWith(prefix))
      .map(([name, count]) => [name.slice(prefix.length), count]),
  );
}

function summarise(histogram: Histogram): PortReport['residence'] {
  const count = countOf(histogram);
  return {
    count,
    sumNs: histogram.sumNs,
    meanNs: count === 0n ? null : Number(histogram.sumNs / count),
    p50Ns: quantileNs(histogram, 0.5),
    p90Ns: quantileNs(histogram, 0.9),
    p99Ns: quantileNs(histogram, 0.99),
    p999Ns: quantileNs(histogram, 0.999),
  };
}
