import { median } from '../../host/statistics.js';
import { bridged, Daemon, shapeOnIfb, shapePort, startCrossTraffic } from '../../lab/index.js';
import { withLab, type Lab } from '../../lab/index.js';
import { formatCount, formatDuration, formatTable } from '../../host/format.js';
import { Ptp4l } from '../../lab/stock/index.js';
import {
  interleave,
  pairedRatio,
  withSpread,
  type Benchmark,
  type Contender,
} from '../harness/benchmark.js';

const ROUNDS = 3;
/** ptp4l logs one a second. */
const OFFSETS = 5;
/** The first offset rests on a delay filter that is not yet full. */
const WARM_UP_OFFSETS = 1;
const WITHOUT = 'no ntptc';
const WITH = 'ntptc with a queue';
const TWO_STEP = 'twoStep, no queue';
const DIRECTIONS = ['Sync queued', 'Delay_Req queued'];

/** The median absolute offset for each of DIRECTIONS. */
type Round = number[];

async function prepare(lab: Lab, label: string): Promise<Contender<Round>> {
  const { client: near, server: far, router } = bridged(lab);
  if (label === WITH) {
    const ports = { lan0: {}, wan0: { queue: shapeOnIfb(router.wan) } };
    await Daemon.start(router.ns, { protocols: { ptp: true }, ports });
  } else shapePort(router.wan);
  if (label === TWO_STEP) {
    const ports = { lan0: {}, wan0: {} };
    await Daemon.start(router.ns, { protocols: { ptp: true }, ptp: { twoStep: true }, ports });
  }

  const measurePair = async (domain: number): Promise<number> => {
    const server = await Ptp4l.server(domain === 0 ? near : far, { domain });
    const client = await Ptp4l.client(domain === 0 ? far : near, { domain });
    const measurements = await client.nextMeasurements(WARM_UP_OFFSETS + OFFSETS);
    await Promise.all([client.process.stop(), server.process.stop()]);
    return median(measurements.slice(WARM_UP_OFFSETS).map(({ offsetNs }) => Math.abs(offsetNs)));
  };
  return {
    label,
    async measure() {
      const traffic = await startCrossTraffic(near, far);
      const round = await Promise.all(DIRECTIONS.map((_, domain) => measurePair(domain)));
      await traffic.stop();
      return round;
    },
  };
}

export const ptp: Benchmark = {
  name: 'ptp',
  title: 'offset of stock ptp4l -S across a bridge with a 20 Mbit/s tbf and bursts of 50 ms',
  run: (terminal) =>
    withLab(async (lab) => {
      const labels = [WITHOUT, WITH, TWO_STEP];
      const contenders: Contender<Round>[] = [];
      for (const label of labels) contenders.push(await prepare(lab, label));
      const results = await interleave(contenders, ROUNDS, terminal);

      const rows = DIRECTIONS.map((direction, at) => {
        const offsetsNs = (label: string): number[] =>
          (results.get(label) ?? []).map((round) => round[at] ?? NaN);
        const gain = (label: string): string =>
          label === WITHOUT
            ? ''
            : `, ${formatCount(pairedRatio(offsetsNs(WITHOUT), offsetsNs(label)))}× better`;
        return [
          direction,
          ...labels.map((it) => withSpread(offsetsNs(it), formatDuration) + gain(it)),
        ];
      });
      const heading = `${ROUNDS} rounds of ${OFFSETS} offsets`;
      terminal.print(formatTable([[heading, ...labels], ...rows]));
      return [];
    }),
};
