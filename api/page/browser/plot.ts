import type UPlot from 'uplot';
import { duration } from './format.js';
import type { History } from './wire.js';

declare const uPlot: typeof UPlot;

const HEIGHT_PX = 250;
/** A logarithmic scale has no zero, and less than this is beyond what ntptc can tell. */
const FLOOR_NS = 1000;
const DECADES_NS = Array.from({ length: 12 }, (_, power) => 10 ** power);
const LINES = [
  { name: 'without', label: 'Before correction' },
  { name: 'left', label: 'Left' },
];

/** A canvas cannot use CSS variables, so each colour is looked up as it is drawn. */
const colour = (name: string) => (): string =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

const clockTime = (seconds: number): string =>
  new Date(seconds * 1000).toLocaleTimeString('en-GB', { timeStyle: 'short' });

function options(range: () => [number, number]): UPlot.Options {
  const axis = { stroke: colour('muted'), grid: { stroke: colour('line'), width: 1 } };
  const ticks = { show: false };
  return {
    width: 0,
    height: HEIGHT_PX,
    padding: [10, 28, 0, 0],
    cursor: { drag: { x: false, y: false } },
    legend: { markers: { width: 0, fill: (_, series) => `var(--${LINES[series - 1]?.name})` } },
    scales: {
      x: { range },
      y: {
        distr: 3,
        range: (_, __, max) => [FLOOR_NS, 10 ** Math.ceil(Math.log10(Math.max(max, 1e5)))],
      },
    },
    axes: [
      { ...axis, ticks, size: 30, space: 90, values: (_, splits) => splits.map(clockTime) },
      {
        ...axis,
        ticks,
        size: 58,
        splits: (_, __, min, max) => DECADES_NS.filter((ns) => ns >= min && ns <= max),
        filter: (_, splits) => splits,
        values: (_, splits) => splits.map(duration),
      },
    ],
    series: [
      { label: 'Time', value: (_, seconds) => (seconds ? clockTime(seconds) : '–') },
      ...LINES.map(({ name, label }): UPlot.Series => ({
        label,
        stroke: colour(name),
        width: 2,
        points: { show: true, size: 5, fill: colour(name) },
        value: (_, ns) => (ns === FLOOR_NS ? `≤ ${duration(ns)}` : duration(ns)),
      })),
    ],
  };
}

/** The error that clients would have had, and what is left of it, on a logarithmic scale. */
export class Plot {
  private readonly chart: UPlot;
  private range: [number, number] = [0, 1];

  constructor(container: HTMLElement) {
    this.chart = new uPlot(
      options(() => this.range),
      [[], [], []],
      container,
    );
    new ResizeObserver(() =>
      this.chart.setSize({ width: container.clientWidth, height: HEIGHT_PX }),
    ).observe(container);
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () =>
      this.chart.redraw(),
    );
  }

  show({ steps }: History, spanSeconds: number): void {
    // The browser's clock may differ from the router's.
    const end = Math.max(Date.now() / 1000, steps.at(-1)?.time ?? 0);
    this.range = [Math.min(end - spanSeconds, steps[0]?.time ?? end), end];
    this.chart.setData([
      steps.map(({ time }) => time),
      steps.map(({ withoutNs }) => Math.max(withoutNs, FLOOR_NS)),
      steps.map(({ leftNs }) => Math.max(leftNs, FLOOR_NS)),
    ]);
    if (steps.length > 0 && (this.chart.cursor.left ?? -1) < 0)
      this.chart.setLegend({ idx: steps.length - 1 });
  }
}
