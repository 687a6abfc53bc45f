import { setTimeout as sleep } from 'node:timers/promises';
import { summarizeMagnitudes } from '../../host/statistics.js';
import { bridged, routed, withLab, type Host, type Lab } from '../../lab/index.js';
import { formatCount, formatDuration, formatTable } from '../../host/format.js';
import { Ptp4l } from '../../lab/stock/index.js';
import { hundredths, interleave, pairedRatio, total, withSpread } from '../harness/benchmark.js';
import type { Benchmark } from '../harness/benchmark.js';
import { startClock, takeTurns, type Turn } from '../harness/rig.js';
import { openFullSockets } from '../harness/sink.js';
import { PTP_GROUP, PTP_PORTS, SyncSource } from './sync-source.js';

const ROUNDS = 5;
const SYNCS = { count: 200, intervalMs: 2 };
const FIRST_RATE = 20_000;
const RATE_STEP = 1.3;
const STEP_MS = 100;
const SETTLE_MS = 20;
/** One stall of the machine is not to end the climb. */
const FAILED_STEPS_IN_A_ROW = 3;

const PTP4L = 'ptp4l E2E_TC';
const NTPTC = 'ntptc';
/** Corrects nothing. It shows the most that the source and the links allow. */
const BRIDGE = 'bridge alone';

interface Relay {
  readonly label: string;
  readonly source: SyncSource;
  readonly receiver: Host;
  readonly turn: Turn;
  /** The Syncs that ntptc has corrected. */
  readonly counted?: () => Promise<number>;
}

/** The kernel routes no multicast, so all that crosses is ptp4l's work. */
async function throughPtp4l(lab: Lab): Promise<Relay> {
  const { client, router, server } = routed(lab);
  const config = ['clock_type E2E_TC', 'slaveOnly 1', `[${router.wan.name}]`];
  const daemon = await Ptp4l.start(router.lan, config);
  await daemon.process.waitForOutput(/port 2\b.*INITIALIZING to/);
  const turn = await takeTurns(undefined);
  return { label: PTP4L, source: new SyncSource(client), receiver: server, turn };
}

async function throughBridge(lab: Lab, label: string): Promise<Relay> {
  const { client, router, server } = bridged(lab);
  const globals = { protocols: { ptp: true } };
  const daemon = label === NTPTC ? await startClock(router, 'tc', undefined, globals) : undefined;
  const turn = await takeTurns(daemon);
  const counted = daemon && ((): Promise<number> => daemon.packets(router.wan.name));
  return { label, source: new SyncSource(client), receiver: server, turn, counted };
}

/** Raises the rate until messages are lost or go uncorrected, or the source can do no more. */
async function losslessRate({ source, counted }: Relay, arrivals: () => number): Promise<number> {
  let [best, failedSteps] = [0, 0];
  for (let rate = FIRST_RATE; failedSteps < FAILED_STEPS_IN_A_ROW; rate *= RATE_STEP) {
    const [arrivedBefore, countedBefore = 0] = [arrivals(), await counted?.()];
    const { sent, perSecond } = source.flood(rate, STEP_MS);
    await sleep(SETTLE_MS);
    const corrected = !counted || 2 * ((await counted()) - countedBefore) === sent;
    const lossless = corrected && arrivals() - arrivedBefore === sent;
    const keptPace = perSecond > rate / RATE_STEP;
    failedSteps = lossless && keptPace ? 0 : failedSteps + 1;
    if (lossless) best = Math.max(best, perSecond);
  }
  return best;
}

export const relay: Benchmark = {
  name: 'relay',
  title: 'two-step PTP Syncs and their Follow_Ups through a transparent clock, over UDP',
  run: (terminal) =>
    withLab(async (lab) => {
      const relays = [
        await throughPtp4l(lab),
        await throughBridge(lab, NTPTC),
        await throughBridge(lab, BRIDGE),
      ];
      const compare = <Result>(
        prepare: (it: Relay) => () => Promise<Result>,
      ): Promise<Map<string, Result[]>> => {
        const contenders = relays.map((it) => {
          const measure = prepare(it);
          return { label: it.label, measure: () => it.turn(measure) };
        });
        return interleave(contenders, ROUNDS, terminal);
      };
      const errors = await compare((it) => () => it.source.errorsNs(it.receiver, SYNCS));
      const rates = await compare((it) => {
        const arrivals = openFullSockets(it.receiver, PTP_PORTS, PTP_GROUP);
        return async () => {
          it.source.flood(FIRST_RATE, SETTLE_MS);
          await sleep(SETTLE_MS);
          return losslessRate(it, arrivals);
        };
      });

      const ratesOf = (label: string): number[] => rates.get(label) ?? [];
      const errorsNs = (label: string, key: 'p50' | 'p99'): number[] =>
        errors.get(label)?.map((round) => summarizeMagnitudes(round)[key]) ?? [];
      const rows = relays.map(({ label }) => [
        label,
        withSpread(ratesOf(label), formatCount),
        withSpread(errorsNs(label, 'p50'), formatDuration),
        withSpread(errorsNs(label, 'p99'), formatDuration),
        formatCount(total(errors.get(label) ?? [], (round) => round.length)),
      ]);
      const columns = ['messages/s without loss', 'error p50', 'error p99', 'Syncs timed'];
      terminal.print(formatTable([[`${ROUNDS} rounds`, ...columns], ...rows]));
      terminal.print(
        'ntptc runs on the core of the source and the receiver; ptp4l may use another.',
      );

      const gain = pairedRatio(ratesOf(NTPTC), ratesOf(PTP4L));
      const [p50, p99] = (['p50', 'p99'] as const).map((key) =>
        hundredths(pairedRatio(errorsNs(PTP4L, key), errorsNs(NTPTC, key))),
      );
      terminal.print(`ntptc's rate is ${hundredths(gain)} times that of ${PTP4L}.`);
      terminal.print(`The error of ${PTP4L} is ${p50} times ntptc's at p50, and ${p99} at p99.`);
      // Each climb ends in loss by design.
      return [];
    }),
};
