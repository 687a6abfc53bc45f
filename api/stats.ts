import { Type, type Static } from '@sinclair/typebox';
import type { Histogram, PortStats } from '../control/clock.js';

const counter = Type.Unsafe<bigint>(Type.Integer({ minimum: 0 }));
const estimateNs = Type.Union([Type.Integer(), Type.Null()], {
  description: 'Null until a packet has been timed.',
});

export const PortReportSchema = Type.Object({
  attached: Type.Boolean(),
  packets: Type.Record(Type.String(), Type.Record(Type.String(), counter), {
    description: 'Counts by protocol, then by result.',
  }),
  residence: Type.Object({
    count: counter,
    sumNs: counter,
    meanNs: estimateNs,
    p50Ns: estimateNs,
    p90Ns: estimateNs,
    p99Ns: estimateNs,
    p999Ns: estimateNs,
  }),
});

export type PortReport = Static<typeof PortReportSchema>;

export function reportOf({ packets, residence }: PortStats, attached: boolean): PortReport {
  const byProtocol: PortReport['packets'] = {};
  for (const { protocol, result, count } of packets) (byProtocol[protocol] ??= {})[result] = count;
  const count = residence.counts.reduce((sum, next) => sum + next, 0n);
  return {
    attached,
    packets: byProtocol,
    residence: {
      count,
      sumNs: residence.sumNs,
      meanNs: count === 0n ? null : Number(residence.sumNs / count),
      p50Ns: quantileNs(residence, count, 0.5),
      p90Ns: quantileNs(residence, count, 0.9),
      p99Ns: quantileNs(residence, count, 0.99),
      p999Ns: quantileNs(residence, count, 0.999),
    },
  };
}

/** Interpolates within a bucket. The last has no upper bound, so it gives its lower one. */
function quantileNs({ upperBoundsNs, counts }: Histogram, total: bigint, q: number): number | null {
  let rank = q * Number(total);
  for (const [index, count] of counts.entries()) {
    const size = Number(count);
    if (size > 0 && rank <= size) {
      const lower = upperBoundsNs[index - 1] ?? 0;
      const upper = upperBoundsNs[index] ?? lower;
      return Math.ceil(lower + ((upper - lower) * rank) / size);
    }
    rank -= size;
  }
  return null;
}
