import { formatDuration } from '../../host/format.js';

const [WIDTH, HEIGHT] = [720, 320];
const [LEFT, RIGHT, TOP, BOTTOM] = [60, 590, 36, 276];
/** 10 ns to 100 ms. Values outside are drawn on the edge. */
const [LOWEST_DECADE, HIGHEST_DECADE] = [1, 8];
const TICK_SECONDS = 2;
/** Mid-tones on no background, which read on light and dark pages alike. */
const INK = '#7a828c';
export const COLOURS = { orange: '#d9701a', grey: INK, blue: '#2f81e0' } as const;

const TITLE = 'Absolute offset that stock chrony measures over a saturated 20 Mbit/s uplink';

export interface Trace {
  readonly label: string;
  readonly colour: string;
  /** Evenly spaced in time. */
  readonly offsetsNs: readonly number[];
  readonly medianNs: number;
}

/** Draws offsets over time as an SVG, on a logarithmic axis. */
export function plotOffsets(traces: readonly Trace[], seconds: number): string {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" width="${WIDTH}"` +
      ` role="img" font-family="system-ui, sans-serif" font-size="13" fill="${INK}">`,
    `<title>${TITLE}</title>`,
    text(LEFT, 18, TITLE, 'font-weight="600"'),
    ...offsetAxis(),
    ...timeAxis(seconds),
    ...traces.flatMap(drawTrace),
    '</svg>\n',
  ].join('\n');
}

function offsetAxis(): string[] {
  return Array.from({ length: HIGHEST_DECADE - LOWEST_DECADE + 1 }, (_, step) => {
    const ns = 10 ** (LOWEST_DECADE + step);
    const line = `<path d="M${LEFT} ${yOf(ns)}H${RIGHT}" stroke="${INK}" opacity=".25"/>`;
    return line + text(LEFT - 8, yOf(ns) + 4, formatDuration(ns), 'text-anchor="end"');
  });
}

function timeAxis(seconds: number): string[] {
  const centred = 'text-anchor="middle"';
  const ticks = Array.from({ length: seconds / TICK_SECONDS + 1 }, (_, n) => n * TICK_SECONDS);
  return [
    ...ticks.map((tick) => text(xOf(tick / seconds), BOTTOM + 18, String(tick), centred)),
    text(xOf(0.5), BOTTOM + 37, 'seconds', centred),
  ];
}

function drawTrace({ label, colour, offsetsNs, medianNs }: Trace): string[] {
  // A line of no length with round caps is a dot.
  const dots = offsetsNs.map((ns, n) => `M${xOf((n + 0.5) / offsetsNs.length)} ${yOf(ns)}h0`);
  const [x, y] = [RIGHT + 12, yOf(medianNs)];
  return [
    `<path d="${dots.join('')}" stroke="${colour}" stroke-width="4" stroke-linecap="round"/>`,
    text(x, y - 2, label, `fill="${colour}" font-weight="600"`),
    text(x, y + 14, `median ${formatDuration(medianNs)}`, `fill="${colour}"`),
  ];
}

function xOf(fraction: number): number {
  return Math.round(LEFT + fraction * (RIGHT - LEFT));
}

function yOf(ns: number): number {
  const height = (Math.log10(Math.abs(ns)) - LOWEST_DECADE) / (HIGHEST_DECADE - LOWEST_DECADE);
  return Math.round(BOTTOM - Math.min(1, Math.max(0, height)) * (BOTTOM - TOP));
}

function text(x: number, y: number, content: string, attributes: string): string {
  return `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;
}
