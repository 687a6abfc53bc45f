import { readFileSync } from 'node:fs';
import { median } from '../../host/statistics.js';
import { Daemon, waitFor, withLab, type Lab } from '../../lab/index.js';
import { formatTable } from '../../host/format.js';
import type { Benchmark } from '../harness/benchmark.js';

const PORT_COUNTS = [16, 64, 256, 1024];
const SCRAPES = 50;

type Figures = Record<'startMs' | 'scrapeMs' | 'peakMb' | 'repairMs', number>;

async function timeMs(action: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await action();
  return performance.now() - startMs;
}

async function measure(lab: Lab, portCount: number): Promise<Figures> {
  const ns = lab.namespace('router');
  const names = Array.from({ length: portCount }, (_, n) => `p${n}`);
  const pair = (n: number): string => `link add p${n} type veth peer name p${n + 1}`;
  ns.ip(...names.flatMap((_, n) => (n % 2 === 0 ? pair(n) : [])));
  const daemon = new Daemon(
    ns,
    { ports: Object.fromEntries(names.map((name) => [name, {}])) },
    { startTimeoutMs: 120_000 },
  );
  const startMs = await timeMs(() => daemon.start());

  const scrapesMs: number[] = [];
  while (scrapesMs.length < SCRAPES) scrapesMs.push(await timeMs(() => daemon.get('/metrics')));
  const status = readFileSync(`/proc/${daemon.process.pid}/status`, 'utf8');
  const peakMb = (Number(/VmHWM:\s*(\d+)/.exec(status)?.[1]) * 1024) / 1e6;

  ns.ip('link del p0', pair(0));
  const attachments = (): number => daemon.log.split(/\bp0: attached/).length - 1;
  const repairMs = await timeMs(() => waitFor('the repair', () => attachments() > 1));
  return { startMs, scrapeMs: median(scrapesMs), peakMb, repairMs };
}

export const scale: Benchmark = {
  name: 'scale',
  title: `start, peak RSS over ${SCRAPES} scrapes, and repair of a re-created interface`,
  async run(terminal) {
    const results = new Map<number, Figures>();
    for (const count of PORT_COUNTS)
      results.set(count, await withLab((lab) => measure(lab, count)));
    const rows = [...results].map(([count, { startMs, scrapeMs, peakMb, repairMs }]) =>
      [count, startMs, scrapeMs, peakMb, repairMs].map((figure) => figure.toFixed(0)),
    );
    terminal.print(
      formatTable([['ports', 'start ms', '/metrics ms', 'RSS MB', 'repair ms'], ...rows]),
    );
    return [];
  },
};
