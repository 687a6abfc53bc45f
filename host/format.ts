const UNITS = [
  [1e9, 's'],
  [1e6, 'ms'],
  [1e3, 'µs'],
] as const;

/** A duration to three significant digits, such as `42.5 ms`. */
export function formatDuration(ns: number): string {
  if (Number.isNaN(ns)) return '-';
  const rounded = Number(ns.toPrecision(3));
  const [size, unit] = UNITS.find(([size]) => Math.abs(rounded) >= size) ?? [1, 'ns'];
  return `${Number((rounded / size).toPrecision(3))} ${unit}`;
}

export function formatCount(count: number): string {
  return Math.round(count).toLocaleString('en-US');
}

/** Aligns cells in columns: the first `textColumns` to the left, the others to the right. */
export function formatTable(rows: readonly (readonly string[])[], textColumns = 1): string {
  const width = (column: number): number => Math.max(...rows.map((r) => r[column]?.length ?? 0));
  const pad = (cell: string, column: number): string =>
    column < textColumns ? cell.padEnd(width(column)) : cell.padStart(width(column));
  return rows.map((row) => row.map(pad).join('   ').trimEnd()).join('\n');
}
