import { median, summarizeMagnitudes, type Summary } from '../../host/statistics.js';
import { runProbe, startRespond } from '../../lab/ntptc/hosts.js';
import { routed, shapeOnIfb, startCrossTraffic, withLab } from '../../lab/index.js';
import type { IpVersion, Topology } from '../../lab/index.js';
import { formatCount, formatDuration, formatTable } from '../../host/format.js';
import { faults, interleave, pairedRatio, total, withSpread } from '../harness/benchmark.js';
import type { Benchmark } from '../harness/benchmark.js';
import { PATH_ID, startClock } from '../harness/rig.js';

const ROUNDS = 5;
const EXCHANGES = 100;
const IP_VERSIONS: readonly IpVersion[] = ['ipv4', 'ipv6'];

interface Round {
  readonly raw: Summary;
  readonly corrected: Summary;
  /** Exchanges that were lost, left uncorrected or given the wrong path. */
  readonly failed: number;
}

/** Both hosts read the same clock, so every offset is an error. */
async function measure({ client, server }: Topology, ipVersion: IpVersion): Promise<Round> {
  const traffic = await startCrossTraffic(client, server);
  const pace = ['--count', String(EXCHANGES), '--interval', '20ms'];
  const { exchanges } = await runProbe(client.ns, server[ipVersion], ...pace);
  await traffic.stop();
  const good = exchanges.filter(
    ({ corrected, originId, pathId }) => corrected && originId === PATH_ID && pathId === PATH_ID,
  );
  return {
    raw: summarizeMagnitudes(exchanges.map(({ rawOffsetNs }) => rawOffsetNs)),
    corrected: summarizeMagnitudes(exchanges.map(({ offsetNs }) => offsetNs)),
    failed: EXCHANGES - good.length,
  };
}

function summarize(label: string, rounds: readonly Round[]): { row: string[]; faults: string[] } {
  const rawNs = rounds.map(({ raw }) => raw.p50);
  const correctedNs = rounds.map(({ corrected }) => corrected.p50);
  const gain = pairedRatio(rawNs, correctedNs);
  const failed = total(rounds, (round) => round.failed);
  return {
    row: [
      label,
      withSpread(rawNs, formatDuration),
      withSpread(correctedNs, formatDuration),
      formatDuration(median(rounds.map(({ corrected }) => corrected.p99))),
      `${formatCount(gain)}×`,
      formatCount(failed),
    ],
    faults: faults(label, { 'exchanges lost or not corrected': failed }),
  };
}

export const hosts: Benchmark = {
  name: 'hosts',
  title: 'absolute offset of "ntptc probe" against "ntptc respond", congested one way',
  run: (terminal) =>
    withLab(async (lab) => {
      const topology = routed(lab);
      const { router, server } = topology;
      await startClock(router, 'tc', shapeOnIfb(router.wan));
      await startRespond(server.ns);
      const contenders = IP_VERSIONS.map((label) => ({
        label,
        measure: () => measure(topology, label),
      }));
      const results = await interleave(contenders, ROUNDS, terminal);

      const summaries = [...results].map(([label, rounds]) => summarize(label, rounds));
      const heading = `${ROUNDS} rounds of ${EXCHANGES}`;
      const columns = [heading, 'raw p50', 'corrected p50', 'corrected p99', 'p50 gain', 'failed'];
      terminal.print(formatTable([columns, ...summaries.map(({ row }) => row)]));
      return summaries.flatMap((it) => it.faults);
    }),
};
