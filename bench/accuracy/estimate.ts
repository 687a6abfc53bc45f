import { setTimeout as sleep } from 'node:timers/promises';
import { formatDuration, formatTable } from '../../host/format.js';
import { median, quantile } from '../../host/statistics.js';
import { acrossLine, LOADS, setLineSpeed, withLab, type LoadName } from '../../lab/index.js';
import { startBothRoles, TimeService, type ChronyCrowd } from '../../lab/stock/index.js';
import type { Benchmark } from '../harness/benchmark.js';

const DRIFT_PPM = 20;
const CLIENTS = 12;
const SECONDS = 16;
const IDLE_MS = 5000;

/** The line's speed, as a share of the usual one, and its load. */
const CASES: readonly (readonly [speed: number, load: LoadName])[] = [
  [1, 'TCP up'],
  [1, 'TCP down'],
  [1, 'TCP both ways'],
  [1 / 3, 'TCP up'],
  [1 / 3, 'TCP down'],
  [1 / 3, 'TCP both ways'],
];

/** The median and 90th percentile of how far the clients' offsets are from the server's true one. */
async function errorsOf(crowd: ChronyCrowd, { server }: TimeService): Promise<string> {
  const [startMs, startNs] = [Date.now(), server.correctionNs()];
  const samples = await crowd.watch(SECONDS);
  const nsPerMs = (server.correctionNs() - startNs) / (Date.now() - startMs);
  if (Math.abs(nsPerMs) < DRIFT_PPM / 2) throw new Error("the server's clock does not drift");
  // The log gives whole seconds, which leaves up to 10 µs of the drift in each error.
  const errorsNs = samples
    .filter(({ valid }) => valid)
    .map(({ atMs, offsetNs }) => Math.abs(offsetNs - startNs - nsPerMs * (atMs + 500 - startMs)));
  return [median(errorsNs), quantile(errorsNs, 0.9)].map(formatDuration).join(' / ');
}

export const estimate: Benchmark = {
  name: 'uplink/estimate',
  title: `error of stock chrony with "estimate: true" and no shaper; the server drifts by ${DRIFT_PPM} ppm`,
  run: (terminal) =>
    withLab(async (lab) => {
      const line = await acrossLine(lab);
      const service = await TimeService.start(line, DRIFT_PPM);
      const crowds = await Promise.all([
        service.crowd('plain', CLIENTS),
        service.crowd('key', CLIENTS),
      ]);
      await startBothRoles(line.router, undefined, true);
      const rows = [['Median / p90', 'plain', 'with a key, so not estimated']];
      for (const [speed, name] of CASES) {
        const label = speed < 1 ? `${name}, line slowed to a third` : name;
        terminal.progress((rows.length - 1) / CASES.length, label);
        setLineSpeed(line, 1);
        await sleep(IDLE_MS);
        setLineSpeed(line, speed);
        const load = await LOADS[name](line, SECONDS + 30);
        rows.push([label, ...(await Promise.all(crowds.map((it) => errorsOf(it, service))))]);
        load.close();
      }
      terminal.print(formatTable(rows));
      return [];
    }),
};
