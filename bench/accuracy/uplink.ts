import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { formatDuration, formatTable } from '../../host/format.js';
import { median, quantile } from '../../host/statistics.js';
import { MODEM_BITS_PER_SECOND, SHAPER_BITS_PER_SECOND, withLab } from '../../lab/index.js';
import type { Direction } from '../../lab/index.js';
import type { Terminal } from '../../lab/report/terminal.js';
import { faults, hundredths, tenths, type Benchmark } from '../harness/benchmark.js';
import { COLOURS, plotOffsets } from './offset-plot.js';
import { CROWD_SIZE, FOLLOWERS, KINDS, SECONDS, UplinkRig } from './uplink-rig.js';
import type { KindResult, Setup, SetupResult } from './uplink-rig.js';

const PLOT_FILE = 'build/offset.svg';
const REQUESTS = CROWD_SIZE * SECONDS;

const NOTHING: Setup = { label: 'nothing' };
const NTP_FIRST: Setup = { label: 'port 123 first', shaper: 'ntp-first' };
const OWN_QUEUE: Setup = { label: 'ntptc, queue.rate', shaper: 'queue.rate', ntptc: true };
const BEHIND_FIFO: Setup = { label: 'ntptc, one FIFO', shaper: 'fifo', ntptc: true };
const BOTH: Setup = { label: 'ntptc, port 123 first', shaper: 'ntp-first', ntptc: true };
const ESTIMATE: Setup = { label: 'ntptc, estimate, no shaper', ntptc: true, estimate: true };

const LEGEND = `Each kind of host is ${CROWD_SIZE} stock chronyd that poll once a second, for ${SECONDS} s.
"router" is the router's own chronyd. "via router" is chrony on the router as the LAN's server:
its clients' error against true time. The filtered clock is the median of ${FOLLOWERS} more clients.`;

function errorsOf({ samples }: KindResult): number[] {
  return samples.filter(({ valid }) => valid).map(({ offsetNs }) => Math.abs(offsetNs));
}

function errorTable(
  heading: string,
  results: readonly SetupResult[],
  figureNs: (result: KindResult) => number,
): string {
  const rows = results.map(({ setup, kinds }) => [
    setup.label,
    ...kinds.map(figureNs).map(formatDuration),
  ]);
  return formatTable([[heading, ...KINDS], ...rows]);
}

function tcpTable(direction: Direction, results: readonly SetupResult[]): string {
  const rows = results.map(({ setup, tcp, kinds }) => {
    const limit = (setup.shaper ? SHAPER_BITS_PER_SECOND : MODEM_BITS_PER_SECOND)[direction];
    return [
      setup.label,
      tenths(tcp.goodputBitsPerSecond / 1e6),
      `${hundredths(tcp.frameBitsPerSecond / limit)} of ${limit / 1e6}`,
      String(Math.min(...kinds.map((kind) => errorsOf(kind).length))),
    ];
  });
  const columns = ['goodput, Mbit/s', 'with headers, of the limit', 'fewest NTP samples'];
  return formatTable([['TCP', ...columns], ...rows]);
}

function harm({ setup, kinds, checksumErrors }: SetupResult): string[] {
  return [
    ...faults(setup.label, { 'wrong UDP checksums': checksumErrors }),
    ...kinds.flatMap((result) => {
      const label = `${setup.label}, ${result.kind}`;
      const failures = result.samples.filter(({ authentic }) => !authentic).length;
      const answered = errorsOf(result).length;
      return [
        ...faults(label, { 'authentication failures': failures }),
        // A server drops a request with a wrong MAC in silence. A full queue drops only a few.
        ...(answered < REQUESTS / 2 ? [`${label}: ${answered} of ${REQUESTS} answered`] : []),
      ];
    }),
  ];
}

async function compare(
  direction: Direction,
  setups: readonly Setup[],
  terminal: Terminal,
): Promise<SetupResult[]> {
  const results: SetupResult[] = [];
  await withLab(async (lab) => {
    const rig = await UplinkRig.start(lab);
    for (const setup of setups) {
      terminal.progress(results.length / setups.length, setup.label);
      results.push(await rig.measure(direction, setup));
    }
  });
  const sections = [
    LEGEND,
    errorTable('Sample error, p50', results, (kind) => median(errorsOf(kind))),
    errorTable('Sample error, p95', results, (kind) => quantile(errorsOf(kind), 0.95)),
    errorTable('Filtered clock error', results, ({ clockErrorNs }) => clockErrorNs),
    tcpTable(direction, results),
  ];
  terminal.print(sections.join('\n\n'));
  return results;
}

/** Shows every sample of the plain clients. */
function writePlot(results: readonly SetupResult[]): void {
  const colours = new Map<Setup, string>([
    [NOTHING, COLOURS.orange],
    [NTP_FIRST, COLOURS.grey],
    [OWN_QUEUE, COLOURS.blue],
  ]);
  const traces = results.flatMap(({ setup, kinds }) => {
    const colour = colours.get(setup);
    const offsetsNs = kinds.filter(({ kind }) => kind === 'plain').flatMap(errorsOf);
    return colour ? [{ label: setup.label, colour, offsetsNs, medianNs: median(offsetsNs) }] : [];
  });
  mkdirSync(dirname(PLOT_FILE), { recursive: true });
  writeFileSync(PLOT_FILE, plotOffsets(traces, SECONDS));
}

export const uplinkUp: Benchmark = {
  name: 'uplink/up',
  title: 'absolute error of stock chrony behind a modem, while TCP saturates the upload',
  async run(terminal) {
    const setups = [NOTHING, NTP_FIRST, OWN_QUEUE, BEHIND_FIFO, BOTH, ESTIMATE];
    const results = await compare('up', setups, terminal);
    writePlot(results);
    terminal.print(`\nThe plot is in ${PLOT_FILE}.`);
    return results.flatMap(harm);
  },
};

export const uplinkDown: Benchmark = {
  name: 'uplink/down',
  title:
    'absolute error of stock chrony, while TCP saturates the download. Shapers are on an ingress IFB',
  async run(terminal) {
    const results = await compare('down', [NOTHING, NTP_FIRST, BEHIND_FIFO, ESTIMATE], terminal);
    return results.flatMap(harm);
  },
};
