import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { formatDuration, formatTable } from '../../host/format.js';
import { median, quantile } from '../../host/statistics.js';
import { MODEM_BITS_PER_SECOND, SHAPER_BITS_PER_SECOND, withLab } from '../../lab/index.js';
import type { LoadName } from '../../lab/index.js';
import type { Terminal } from '../../lab/report/terminal.js';
import { faults, hundredths, tenths, type Benchmark } from '../harness/benchmark.js';
import { COLOURS, plotOffsets } from './offset-plot.js';
import { CROWD_SIZE, FOLLOWERS, KINDS, SECONDS, UplinkRig } from './uplink-rig.js';
import type { KindResult, Setup, SetupResult } from './uplink-rig.js';

const PLOT_FILE = 'build/offset.svg';
/** Long enough for a dozen bursts in each direction. */
const BURST_SECONDS = 60;

const NOTHING: Setup = { label: 'nothing' };
const NTP_FIRST: Setup = { label: 'port 123 first', shaper: 'ntp-first' };
const ACKS_FIRST: Setup = { label: 'port 123 and ACKs first', shaper: 'ntp-and-acks-first' };
const OWN_QUEUE: Setup = { label: 'ntptc, queue', shaper: 'queue', ntptc: true };
const BEHIND_FIFO: Setup = { label: 'ntptc, one FIFO', shaper: 'fifo', ntptc: true };
const BOTH: Setup = { label: 'ntptc, port 123 first', shaper: 'ntp-first', ntptc: true };

const LEGEND = `Each kind of host is ${CROWD_SIZE} stock chronyd that poll once a second.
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

function tcpTable(results: readonly SetupResult[]): string {
  const rows = results.map(({ setup, tcp, kinds }) => {
    const limits = setup.shaper ? SHAPER_BITS_PER_SECOND : MODEM_BITS_PER_SECOND;
    const rates = (['up', 'down'] as const).map((direction) => {
      const rate = tcp[direction];
      const share = rate && hundredths(rate.frameBitsPerSecond / limits[direction]);
      return rate ? `${tenths(rate.goodputBitsPerSecond / 1e6)} (${share})` : '-';
    });
    return [setup.label, ...rates, String(Math.min(...kinds.map((kind) => errorsOf(kind).length)))];
  });
  const columns = ['up', 'down', 'fewest NTP samples'];
  return formatTable([['TCP goodput, Mbit/s (share of the rate)', ...columns], ...rows]);
}

function harm({ setup, kinds, checksumErrors }: SetupResult, seconds: number): string[] {
  const requests = CROWD_SIZE * seconds;
  return [
    ...faults(setup.label, { 'wrong UDP checksums': checksumErrors }),
    ...kinds.flatMap((result) => {
      const label = `${setup.label}, ${result.kind}`;
      const failures = result.samples.filter(({ authentic }) => !authentic).length;
      const answered = errorsOf(result).length;
      return [
        ...faults(label, { 'authentication failures': failures }),
        // A server drops a request with a wrong MAC in silence. A full queue drops only a few.
        ...(answered < requests / 2 ? [`${label}: ${answered} of ${requests} answered`] : []),
      ];
    }),
  ];
}

async function compare(
  load: LoadName,
  setups: readonly Setup[],
  seconds: number,
  terminal: Terminal,
): Promise<SetupResult[]> {
  const results: SetupResult[] = [];
  await withLab(async (lab) => {
    const rig = await UplinkRig.start(lab);
    for (const setup of setups) {
      terminal.progress(results.length / setups.length, setup.label);
      results.push(await rig.measure(load, setup, seconds));
    }
  });
  const sections = [
    LEGEND,
    errorTable('Sample error, p50', results, (kind) => median(errorsOf(kind))),
    errorTable('Sample error, p90', results, (kind) => quantile(errorsOf(kind), 0.9)),
    errorTable('Filtered clock error', results, ({ clockErrorNs }) => clockErrorNs),
    tcpTable(results),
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

function under(
  name: string,
  load: LoadName,
  setups: readonly Setup[],
  seconds = SECONDS,
): Benchmark {
  return {
    name: `uplink/${name}`,
    title: `absolute error of stock chrony across the lab's line, under load: ${load}`,
    async run(terminal) {
      const results = await compare(load, setups, seconds, terminal);
      if (load === 'TCP up') {
        writePlot(results);
        terminal.print(`\nThe plot is in ${PLOT_FILE}.`);
      }
      return results.flatMap((it) => harm(it, seconds));
    },
  };
}

export const uplinks: readonly Benchmark[] = [
  under('up', 'TCP up', [NOTHING, NTP_FIRST, OWN_QUEUE, BEHIND_FIFO, BOTH]),
  under('small', 'small frames up', [NOTHING, NTP_FIRST, OWN_QUEUE]),
  under('down', 'TCP down', [NOTHING, NTP_FIRST, OWN_QUEUE, BEHIND_FIFO]),
  under('both', 'TCP both ways', [NOTHING, NTP_FIRST, ACKS_FIRST, OWN_QUEUE]),
  under('bursts', 'bursts both ways', [NOTHING, NTP_FIRST, ACKS_FIRST, OWN_QUEUE], BURST_SECONDS),
];
