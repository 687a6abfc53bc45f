import { summarizeMagnitudes, type Summary } from '../../host/statistics.js';
import { runProbe, startRespond } from '../../lab/ntptc/hosts.js';
import { addVeth, connectSubnet, withLab, type Lab } from '../../lab/index.js';
import { formatDuration, formatTable } from '../../host/format.js';
import { interleave, pairedRatio, withSpread } from '../harness/benchmark.js';
import type { Benchmark, Contender } from '../harness/benchmark.js';

const ROUNDS = 5;
const EXCHANGES = 200;
const EARLY = 'written before the send';
const LATE = ['--late-stamp', 'eth0'];

async function prepare(
  lab: Lab,
  label: string,
  serverFlags: readonly string[],
  clientFlags: readonly string[],
): Promise<Contender<Summary>> {
  const link = addVeth([lab.namespace('client'), 'eth0'], [lab.namespace('server'), 'eth0']);
  const [client, server] = connectSubnet(...link, 0);
  await startRespond(server.ns, ...serverFlags);
  return {
    label,
    async measure() {
      const pace = ['--count', String(EXCHANGES), '--interval', '5ms', ...clientFlags];
      const { exchanges } = await runProbe(client.ns, server.ipv4, ...pace);
      // Half the delay, less the offset, is the time from the Transmit Timestamp to reception.
      return summarizeMagnitudes(exchanges.map((it) => it.rawDelayNs / 2 - it.rawOffsetNs));
    },
  };
}

export const lateStamp: Benchmark = {
  name: 'late-stamp',
  title: "time from the server's Transmit Timestamp to reception, over one idle link",
  run: (terminal) =>
    withLab(async (lab) => {
      const contenders = [
        await prepare(lab, EARLY, [], []),
        await prepare(lab, 'late, through the complement', LATE, ['--complement']),
        await prepare(lab, 'late, through the UDP checksum', LATE, []),
      ];
      const results = await interleave(contenders, ROUNDS, terminal);

      const figures = (label: string, key: 'p50' | 'p99'): number[] =>
        (results.get(label) ?? []).map((round) => round[key]);
      const gain = (label: string, key: 'p50' | 'p99'): number =>
        pairedRatio(figures(EARLY, key), figures(label, key));
      const rows = contenders.map(({ label }) => [
        label,
        ...(['p50', 'p99'] as const).flatMap((key) => [
          withSpread(figures(label, key), formatDuration),
          `${gain(label, key).toFixed(1)}×`,
        ]),
      ]);
      const heading = [`${ROUNDS} rounds of ${EXCHANGES}`, 'p50', 'gain', 'p99', 'gain'];
      terminal.print(formatTable([heading, ...rows]));
      return [];
    }),
};
