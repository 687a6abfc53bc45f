import type { HistogramName, PortStats, RecentFigures } from '../clock.js';
import { quantileNs } from '../histogram.js';

const HOUR_MS = 3600_000;
const SNAPSHOT_INTERVAL_MS = 300_000;
const HISTOGRAMS: readonly HistogramName[] = ['residence', 'uncounted', 'imbalance', 'excess'];

/** The counters that are not zero. A key is a result, or a bucket such as `residence 12`. */
type Snapshot = ReadonlyMap<string, bigint>;

function snapshotOf(stats: PortStats): Snapshot {
  const counts = new Map<string, bigint>();
  for (const { result, count } of stats.packets) {
    if (count) counts.set(result, (counts.get(result) ?? 0n) + count);
  }
  for (const name of HISTOGRAMS) {
    stats[name].counts.forEach((count, index) => count && counts.set(`${name} ${index}`, count));
  }
  return counts;
}

/** What a port has counted in the last hour, or up to five minutes more. */
export class LastHour {
  private readonly snapshots: { atMs: number; counts: Snapshot }[] = [];

  record(stats: PortStats, nowMs: number): void {
    if (nowMs - (this.snapshots.at(-1)?.atMs ?? -Infinity) < SNAPSHOT_INTERVAL_MS) return;
    this.snapshots.push({ atMs: nowMs, counts: snapshotOf(stats) });
    while (nowMs - (this.snapshots[1]?.atMs ?? nowMs) >= HOUR_MS) this.snapshots.shift();
  }

  figures(stats: PortStats): RecentFigures {
    const [now, then] = [snapshotOf(stats), this.snapshots[0]?.counts];
    const gain = (key: string): bigint => (now.get(key) ?? 0n) - (then?.get(key) ?? 0n);
    const p99Ns = (name: HistogramName): number | null => {
      const counts = stats[name].counts.map((count, index) => count && gain(`${name} ${index}`));
      return quantileNs({ ...stats[name], counts }, 0.99);
    };
    const results = stats.packets
      .filter(({ result, count }) => count && gain(result) > 0n)
      .map(({ result }) => [result, Number(gain(result))] as const);
    return {
      results: Object.fromEntries(results),
      p99Ns: {
        residence: p99Ns('residence'),
        uncounted: p99Ns('uncounted'),
        imbalance: p99Ns('imbalance'),
        excess: p99Ns('excess'),
      },
    };
  }
}
