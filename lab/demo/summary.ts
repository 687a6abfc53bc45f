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
  printErrors(terminal, [without, corrected]);
  terminal.print(`The median error is ${formatGain(without, corrected)} times smaller.`);
}

export function printErrors(terminal: Terminal, errors: readonly OffsetErrors[]): void {
  const rows = errors.map(({ label, valuesNs }) => {
    const { p50, p99, max } = summarizeMagnitudes(valuesNs);
    return [label, ...[p50, p99, max].map(formatDuration)];
  });
  terminal.print(`\n${formatTable([['Offset error', 'median', 'p99', 'worst'], ...rows])}\n`);
}

/** How many times smaller the median error has become. */
export function formatGain(before: OffsetErrors, after: OffsetErrors): string {
  const medianNs = ({ valuesNs }: OffsetErrors): number => summarizeMagnitudes(valuesNs).p50;
  return formatCount(medianNs(before) / Math.max(1, medianNs(after)));
}
