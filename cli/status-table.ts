import type { PortView } from '../api/routes/ports.js';
import type { PortReport } from '../api/stats.js';
import { DEFAULTS } from '../control/config/schema.js';
import { own } from '../control/config/shape.js';

export interface Status {
  readonly ports: Record<string, PortView>;
  readonly stats: { readonly ports: Record<string, PortReport> };
}

const HEADINGS = ['PORT', 'STATE', 'MODE', 'ID', 'QUEUE', 'CORRECTED', 'OTHER', 'P50', 'P99'];

export function formatStatus({ ports, stats }: Status): string {
  const rows = [HEADINGS];
  const notes: string[] = [];
  for (const [name, { mode = DEFAULTS.mode, state }] of Object.entries(ports)) {
    const report = own(stats.ports, name);
    const { corrected = 0, ...others } = countByResult(report);
    rows.push([
      name,
      state.attached ? 'attached' : 'detached',
      mode,
      String(state.id ?? '-'),
      state.queue ? `${state.queue.qdisc} on ${state.queue.device}` : '-',
      String(corrected),
      String(Object.values(others).reduce((sum, count) => sum + count, 0)),
      formatNs(report?.residence.p50Ns ?? null),
      formatNs(report?.residence.p99Ns ?? null),
    ]);
    const reasons = Object.entries(others).map(([result, count]) => `${count} ${result}`);
    if (state.problem) notes.push(`${name}: not attached: ${state.problem}`);
    if (reasons.length > 0) notes.push(`${name}: other packets: ${reasons.join(', ')}`);
    notes.push(...state.warnings.map((warning) => `${name}: warning: ${warning}`));
  }
  if (rows.length === 1) return 'no ports are configured';
  return [...align(rows), ...(notes.length > 0 ? ['', ...notes] : [])].join('\n');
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

function formatNs(ns: number | null): string {
  if (ns === null) return '-';
  if (ns < 1e3) return `${ns} ns`;
  return ns < 1e6 ? `${(ns / 1e3).toFixed(1)} µs` : `${(ns / 1e6).toFixed(1)} ms`;
}

function align(rows: string[][]): string[] {
  const widths = HEADINGS.map((_, column) =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0)),
  );
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}
