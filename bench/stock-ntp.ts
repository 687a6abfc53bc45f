import { median, summarizeMagnitudes, type Summary } from '../host/statistics.js';
import { routed, shapeOnIfb, shapePort, startCrossTraffic, withLab } from '../lab/index.js';
import type { Lab } from '../lab/index.js';
import { formatCount, formatDuration, formatTable } from '../lab/report/format.js';
import { ChronyCrowd, Chronyd, startBothRoles } from '../lab/stock/index.js';
import { interleave, pairedRatio, total, withSpread } from './benchmark.js';
import type { Benchmark, Target } from './benchmark.js';

const ROUNDS = 5;
const CLIENTS = 20;
const SECONDS = 10;
const MODES = [
  { label: 'basic', options: [] },
  { label: 'xleave', options: ['xleave'] },
];

interface Offsets extends Summary {
  readonly exchanges: number;
  readonly interleaved: number;
}

/** Builds a network. Each call of the result congests it, and measures all modes side by side. */
async function prepare(lab: Lab, withClock: boolean): Promise<() => Promise<Offsets[]>> {
  const { client, router, server } = routed(lab);
  if (withClock) await startBothRoles(router, shapeOnIfb(router.wan));
  else shapePort(router.wan);
  await Chronyd.server(server.ns);
  const crowds = await Promise.all(
    MODES.map(({ options }) => ChronyCrowd.start(client.ns, server.ipv4, CLIENTS, options)),
  );
  return async () => {
    const traffic = await startCrossTraffic(client, server);
    const results = await Promise.all(crowds.map((crowd) => crowd.watch(SECONDS)));
    await traffic.stop();
    return results.map((samples) => ({
      ...summarizeMagnitudes(samples.map(({ offsetNs }) => offsetNs)),
      exchanges: samples.length,
      interleaved: samples.filter(({ interleaved }) => interleaved).length,
    }));
  };
}

function judge(
  label: string,
  without: readonly Offsets[],
  corrected: readonly Offsets[],
): { row: string[]; target: Target } {
  const withoutNs = without.map(({ p50 }) => p50);
  const correctedNs = corrected.map(({ p50 }) => p50);
  const gain = pairedRatio(withoutNs, correctedNs);
  return {
    row: [
      label,
      withSpread(withoutNs, formatDuration),
      withSpread(correctedNs, formatDuration),
      formatDuration(median(corrected.map(({ p99 }) => p99))),
      `${formatCount(gain)}×`,
      `${total(corrected, (round) => round.interleaved)} of ${total(corrected, (round) => round.exchanges)}`,
    ],
    target: { claim: `${label}: median raw offset at least 500 times smaller`, met: gain >= 500 },
  };
}

export const stockNtp: Benchmark = {
  name: 'stock-ntp',
  title: 'absolute raw offset of stock chronyd against stock chronyd, congested one way',
  run: (terminal) =>
    withLab(async (lab) => {
      const contenders = [
        { label: 'without ntptc', measure: await prepare(lab, false) },
        { label: 'with ntptc', measure: await prepare(lab, true) },
      ];
      const results = await interleave(contenders, ROUNDS, terminal);

      const verdicts = MODES.map(({ label }, mode) => {
        const [without = [], corrected = []] = [...results.values()].map((rounds) =>
          rounds.flatMap((round) => round[mode] ?? []),
        );
        return judge(label, without, corrected);
      });
      const heading = `${ROUNDS} rounds of ${SECONDS} s`;
      const columns = [heading, 'p50 without', 'p50 with', 'p99 with', 'p50 gain', 'interleaved'];
      terminal.print(formatTable([columns, ...verdicts.map(({ row }) => row)]));
      return verdicts.map(({ target }) => target);
    }),
};
