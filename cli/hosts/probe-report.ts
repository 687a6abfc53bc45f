import type { Measurement, Outcome, Sample } from '../../host/index.js';
import { quantile } from '../../host/statistics.js';
import { formatCount, formatDuration, formatTable } from '../../host/format.js';

const COLUMN_WIDTH = 12;
const MAX_SUMMARIZED = 100_000;
const PERCENTILES = { MIN: 0, P50: 0.5, P90: 0.9, P99: 0.99, MAX: 1 };
const QUANTITIES = [
  ['raw offset', 'rawOffsetNs'],
  ['offset', 'offsetNs'],
  ['raw delay', 'rawDelayNs'],
  ['delay', 'delayNs'],
] as const;

/** Rows are printed as they come, so the columns have a fixed width. */
function line(label: string, cells: readonly string[], note = ''): string {
  return `${label.padStart(5)}${cells.map((cell) => cell.padStart(COLUMN_WIDTH)).join('')}  ${note}`.trimEnd();
}

export function formatHeading(label: string): string {
  return line(label, [...QUANTITIES.map(([name]) => name.toUpperCase()), 'HOPS']);
}

export function formatRow(label: string, outcome: Outcome): string {
  if (outcome.kind === 'silence') return line(label, [], 'no response');
  if (outcome.kind === 'unsynchronized') return line(label, [], 'unsynchronised');
  if (outcome.kind === 'kiss') return line(label, [], `kiss-o'-death ${outcome.code}`);
  const { sample, hops = '-' } = outcome;
  const cells = QUANTITIES.map(([, key]) => formatDuration(Number(sample[key])));
  const note = sample.reason && `uncorrected: ${sample.reason.replace('_', ' ')}`;
  return line(label, [...cells, String(hops)], note);
}

/** Written out by hand, since JSON.stringify refuses a bigint and a double would round it. */
export function formatJson(measurement: Measurement, sequence?: number): string {
  const { sample, hops, stratum, leap, from } = measurement;
  const members = Object.entries({ ...sample, hops, stratum, leap, server: from.address, sequence })
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => `"${key}":${typeof value === 'bigint' ? value : JSON.stringify(value)}`);
  return `{${members.join(',')}}`;
}

/** Counts every exchange, and keeps the latest samples for percentiles. */
export class Summary {
  exchanges = 0;
  samples = 0;
  private corrected = 0;
  private readonly latest: Sample[] = [];

  add(outcome: Outcome): void {
    this.exchanges++;
    if (outcome.kind !== 'sample') return;
    this.latest[this.samples++ % MAX_SUMMARIZED] = outcome.sample;
    if (outcome.sample.corrected) this.corrected++;
  }

  formatCounts(): string {
    const [all, usable, corrected] = [this.exchanges, this.samples, this.corrected].map(
      formatCount,
    );
    return `${all} ${this.exchanges === 1 ? 'exchange' : 'exchanges'}, ${usable} usable, ${corrected} corrected`;
  }

  format(): string {
    const row = (name: string, values: number[]): string[] => [
      name,
      ...Object.values(PERCENTILES).map((fraction) => formatDuration(quantile(values, fraction))),
    ];
    const rows = QUANTITIES.map(([name, key]) => {
      const values = this.latest.map((sample) => Number(sample[key]));
      return name.endsWith('offset') ? row(`|${name}|`, values.map(Math.abs)) : row(name, values);
    });
    return `${this.formatCounts()}\n${formatTable([['', ...Object.keys(PERCENTILES)], ...rows])}`;
  }
}
