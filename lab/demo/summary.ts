import { summarizeMagnitudes } from '../../host/statistics.js';
import { formatCount, formatDuration, formatTable } from '../../host/format.js';
import { plotMagnitudes } from '../report/plot.js';
import type { Terminal } from '../report/terminal.js';

/** The offsets that a client measured against a server on its own clock. */
export interface OffsetErrors {
  readonly label: string;
  readonly valuesNs: readonly number[];
}

/** Prints a plot and a table of the same client's errors without and with corrections. */
export function printComparison(
  terminal: Terminal,
  without: OffsetErrors,
  corrected: OffsetErrors,
): void {
  const series = [
    { ...without, mark: terminal.paint('red', 'x') },
    { ...corrected, mark: terminal.paint('green', '•') },
  ];
  terminal.print(`\n${plotMagnitudes(series, terminal.columns)}`);
  printTable(terminal, without, corrected);
}

export function printTable(
  terminal: Terminal,
  without: OffsetErrors,
  corrected: OffsetErrors,
): void {
  const before = summarizeMagnitudes(without.valuesNs);
  const after = summarizeMagnitudes(corrected.valuesNs);
  const table = formatTable([
    ['Offset error', 'median', 'p99', 'worst'],
    [without.label, ...[before.p50, before.p99, before.max].map(formatDuration)],
    [corrected.label, ...[after.p50, after.p99, after.max].map(formatDuration)],
  ]);
  terminal.print(`\n${table}\n`);
  const gain = before.p50 / Math.max(1, after.p50);
  terminal.print(`The median error is ${formatCount(gain)} times smaller.`);
}
