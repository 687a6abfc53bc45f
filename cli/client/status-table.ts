import type { PortView } from '../../api/port-views.js';
import { meaningOf } from '../../api/results.js';
import type { PortReport } from '../../api/stats.js';
import type { Verdict } from '../../api/verdict.js';
import type { ShaperState } from '../../control/clock.js';
import { DEFAULTS } from '../../control/config/schema.js';
import { own } from '../../control/config/shape.js';
import { formatDuration, formatTable } from '../../host/format.js';

export interface Status {
  readonly ports: Record<string, PortView>;
  readonly stats: { readonly ports: Record<string, PortReport> };
  readonly verdict?: Verdict | null;
}

const HEADINGS = [
  'PORT',
  'STATE',
  'MODE',
  'ID',
  'QUEUE',
  'ROLE',
  'CORRECTED',
  'OTHER',
  'P50',
  'P99',
  'UNCOUNTED',
  'HELD',
  'IMBALANCE',
  'EXCESS',
];
const TEXT_COLUMNS = HEADINGS.indexOf('CORRECTED');

export function formatStatus({ ports, stats, verdict }: Status): string {
  const rows = [HEADINGS];
  const notes: string[] = [];
  for (const [name, { mode = DEFAULTS.mode, role = DEFAULTS.role, state }] of Object.entries(
    ports,
  )) {
    const report = own(stats.ports, name);
    const { corrected = 0, held = 0, ...others } = countByResult(report);
    rows.push([
      name,
      state.attached ? 'attached' : 'detached',
      mode,
      String(state.id ?? '-'),
      state.queue ? `${state.queue.qdisc} on ${state.queue.device}` : '-',
      role,
      String(corrected),
      String(Object.values(others).reduce((sum, count) => sum + count, 0)),
      formatDuration(report?.residence.p50Ns ?? NaN),
      formatDuration(report?.residence.p99Ns ?? NaN),
      // A daemon that has not been restarted since an upgrade may not report these.
      formatDuration(report?.uncounted?.p99Ns ?? NaN),
      String(held),
      formatDuration(report?.imbalance?.p99Ns ?? NaN),
      formatDuration(report?.excess?.p99Ns ?? NaN),
    ]);
    notes.push(...(state.shapers ?? []).map((it) => `${name}: ${describeShaper(it)}`));
    if (state.problem) notes.push(`${name}: not attached: ${state.problem}`);
    for (const [result, count] of Object.entries(others))
      notes.push(`${name}: ${count} ${result}: ${meaningOf(result)}`);
    notes.push(...state.warnings.map((warning) => `${name}: warning: ${warning}`));
  }
  if (rows.length === 1) return verdict?.text ?? 'no ports are configured; run "ntptc setup"';
  return [verdict?.text, formatTable(rows, TEXT_COLUMNS), notes.join('\n')]
    .filter(Boolean)
    .join('\n\n');
}

function describeShaper(shaper: ShaperState): string {
  const { direction, bitsPerSecond: rate, usedBitsPerSecond = 0, peakBitsPerSecond = 0 } = shaper;
  const share = (bits: number): string => `${Math.round((100 * bits) / rate)}%`;
  const key = direction === 'egress' ? 'queue.rate' : 'queue.ingressRate';
  const text = rate < 1e6 ? `${rate / 1e3} kbit/s` : `${rate / 1e6} Mbit/s`;
  return `${key} is ${text}: ${share(usedBitsPerSecond)} used now, and at most ${share(peakBitsPerSecond)} in the last hour`;
}

function countByResult(report: PortReport | undefined): Record<string, number> {
  const totals: Record<string, number> = {};
  for (const results of Object.values(report?.packets ?? {})) {
    for (const [result, count] of Object.entries(results)) {
      if (count > 0) totals[result] = (totals[result] ?? 0) + Number(count);
    }
  }
  return totals;
}
