import { median } from '../../host/statistics.js';
import { formatDuration } from '../../host/format.js';

const ROWS_PER_DECADE = 2;
/** 100 ns to 100 ms. Values outside are drawn on the edge. */
const BOTTOM_ROW = 2 * ROWS_PER_DECADE;
const TOP_ROW = 8 * ROWS_PER_DECADE;
const LABEL_COLUMNS = 6;
const AXIS_COLUMNS = LABEL_COLUMNS + 2;

export interface Series {
  readonly label: string;
  /** Takes one column, and may be coloured. */
  readonly mark: string;
  readonly valuesNs: readonly number[];
}

/** Plots the size of durations over time on a logarithmic axis, a median for each column. */
export function plotMagnitudes(series: readonly Series[], columns: number): string {
  const width = Math.max(1, columns - AXIS_COLUMNS);
  const traces = series.map(({ mark, valuesNs }) => ({ mark, rows: rowsOf(valuesNs, width) }));
  const lines: string[] = [];
  for (let row = TOP_ROW; row >= BOTTOM_ROW; row--) {
    const label = row % ROWS_PER_DECADE ? '' : formatDuration(10 ** (row / ROWS_PER_DECADE));
    const cells = Array.from(
      { length: width },
      (_, column) => traces.findLast(({ rows }) => rows[column] === row)?.mark ?? ' ',
    );
    lines.push(`${label.padStart(LABEL_COLUMNS)} ${label ? '┤' : '│'}${cells.join('')}`.trimEnd());
  }
  const legend = series.map(({ mark, label }) => `${mark} ${label}`).join('    ');
  return [
    ...lines,
    '└'.padStart(AXIS_COLUMNS) + ' time →'.padStart(width, '─'),
    ' '.repeat(AXIS_COLUMNS) + legend,
  ].join('\n');
}

function rowsOf(valuesNs: readonly number[], width: number): number[] {
  const columns = Math.min(width, valuesNs.length);
  const start = (column: number): number => Math.floor((column * valuesNs.length) / columns);
  return Array.from({ length: columns }, (_, column) => {
    const size = median(valuesNs.slice(start(column), start(column + 1)).map(Math.abs));
    return Math.min(TOP_ROW, Math.max(BOTTOM_ROW, Math.round(Math.log10(size) * ROWS_PER_DECADE)));
  });
}
