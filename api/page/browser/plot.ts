import type UPlot from 'uplot';
import { duration } from './format.js';
import { HISTORY_MS, type History } from './history.js';

declare const uPlot: typeof UPlot;

const WINDOW_MS = 10_000;
const MIN_SPAN_S = 30;
const HEIGHT_PX = 250;
const PERCENTILES = [50, 90, 99];
const DECADES_NS = Array.from({ length: 12 }, (_, power) => 10 ** power);

/** A canvas cannot use CSS variables, so each colour is looked up as it is drawn. */
const colour = (name: string) => (): string =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

const clockTime = (seconds: number): string => new Date(seconds * 1000).toLocaleTimeString('en-GB');

function options(): UPlot.Options {
  const axis = { stroke: colour('muted'), grid: { stroke: colour('line'), width: 1 } };
  const ticks = { show: false };
  return {
    width: 0,
    height: HEIGHT_PX,
    padding: [10, 28, 0, 0],
    cursor: { drag: { x: false, y: false } },
    legend: { markers: { width: 0, fill: (_, series) => `var(--p${PERCENTILES[series - 1]})` } },
    scales: {
      x: {
        range: ({ data: [times] }) => {
          const end = times[times.length - 1] ?? 0;
          const spanS = Math.min(Math.max(end - (times[0] ?? 0), MIN_SPAN_S), HISTORY_MS / 1000);
          return [end - spanS, end];
        },
      },
      y: { distr: 3, range: (_, min, max) => uPlot.rangeLog(min || 1e3, max || 1e6, 10, true) },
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
      ...PERCENTILES.map((percentile): UPlot.Series => ({
        label: `p${percentile}`,
        stroke: colour(`p${percentile}`),
        width: 2,
        points: { show: false },
        value: (_, ns) => duration(ns ?? null),
      })),
    ],
  };
}

/** Percentiles of residence time over a sliding window, on a logarithmic scale. */
export class Plot {
  private readonly chart: UPlot;

  constructor(container: HTMLElement) {
    this.chart = new uPlot(options(), [[], ...PERCENTILES.map(() => [])], container);
    new ResizeObserver(() =>
      this.chart.setSize({ width: container.clientWidth, height: HEIGHT_PX }),
    ).observe(container);
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () =>
      this.chart.redraw(),
    );
  }

  /** Returns whether there was anything to draw. */
  show(history: History, port: string): boolean {
    // A step of no length follows a silence, and breaks the lines there.
    const tallies = history.steps.map(({ endMs, lengthMs }) =>
      lengthMs > 0 ? history.recent(port, WINDOW_MS, endMs).tally : undefined,
    );
    const lines = PERCENTILES.map((percentile) =>
      tallies.map((tally) => tally?.quantileNs(history.upperBoundsNs, percentile / 100) ?? null),
    );
    this.chart.setData([history.steps.map(({ endMs }) => endMs / 1000), ...lines]);
    if ((this.chart.cursor.left ?? -1) < 0) this.chart.setLegend({ idx: tallies.length - 1 });
    return lines.flat().some((ns) => ns !== null);
  }
}
