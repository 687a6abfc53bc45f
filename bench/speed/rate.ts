import { setTimeout as sleep } from 'node:timers/promises';
import type { PortMode } from '../../control/settings.js';
import { median } from '../../host/statistics.js';
import { routed, setOffloads, withLab, type Lab } from '../../lab/index.js';
import { formatCount, formatTable } from '../../host/format.js';
import { faults, hundredths, interleave, ratioCell, tenths } from '../harness/benchmark.js';
import { total, withSpread } from '../harness/benchmark.js';
import type { Benchmark, Contender } from '../harness/benchmark.js';
import { floodSource, type Flood } from '../harness/flood.js';
import { attachXdp, loadBareForwarder, MACHINE_WIDE_OFF, PATH_ID } from '../harness/rig.js';
import { startClock, takeTurns } from '../harness/rig.js';
import { programsOf } from '../../lab/ntptc/programs.js';
import { ownProgram, RunTimeMeter } from '../harness/run-time.js';
import { attachSink, type Arrivals } from '../harness/sink.js';

/** Many short rounds, so that those compared lie close together in time. */
const ROUNDS = 41;
const TIMED_ROUNDS = 5;
export const PACKETS = 10_000;
/** A request with its field, from the preamble to the gap between frames. */
const WIRE_BITS = 8 * 142;
const LINK_GBITS = [1, 10, 100];
/** Time for packets that were left to ksoftirqd to arrive. */
const SETTLE_MS = 10;

export const KERNEL = 'kernel forwarding';
const BARE_XDP = 'bare XDP forwarder';

export interface Forwarder {
  readonly label: string;
  /** Absent for a router without ntptc. */
  readonly mode?: PortMode;
  readonly globals?: object;
  /** The `ntptc` command of another build. */
  readonly ntptc?: string;
}

/** Without the tracepoint and the receive timestamps, which here tax the source and sink too. */
export function lean(mode: PortMode): Forwarder {
  return { label: `${mode}, machine-wide settings off`, mode, globals: MACHINE_WIDE_OFF };
}

const FORWARDERS: readonly Forwarder[] = [
  { label: KERNEL },
  { label: BARE_XDP },
  ...(['xdp-forward', 'xdp', 'tc'] as const).map((mode) => ({ label: mode, mode })),
  lean('xdp-forward'),
  lean('tc'),
];

interface Round extends Flood, Arrivals {
  /** The packets that the daemon reports as corrected. */
  readonly counted: number;
  /** Only while the run-time statistics are on. */
  readonly programNs: number;
}

export async function prepareForwarder(
  lab: Lab,
  meter: RunTimeMeter,
  { label, mode, globals, ntptc }: Forwarder,
): Promise<Contender<Round>> {
  const { client, server, router } = routed(lab);
  setOffloads(client, { gro: true });
  const flood = floodSource(client, router.lan, server);
  const takeArrivals = attachSink(server, PATH_ID);
  const bareProgram = label === BARE_XDP ? loadBareForwarder(router) : undefined;
  if (bareProgram) for (const port of [router.lan, router.wan]) attachXdp(port, bareProgram);
  const daemon = mode && (await startClock(router, mode, undefined, globals, ntptc));
  const programs = (): string[] => {
    if (bareProgram) return [ownProgram(bareProgram)];
    return daemon ? programsOf(daemon) : [];
  };
  const turn = await takeTurns(daemon);
  const counter = async (): Promise<number> => (await daemon?.packets(router.wan.name)) ?? 0;
  const measure = async (): Promise<Round> => {
    const before = await counter();
    await sleep(SETTLE_MS);
    const spent = meter.start(programs());
    const sending = flood(PACKETS);
    await sleep(SETTLE_MS);
    const programNs = spent().timeNs / sending.sent;
    return { ...sending, ...takeArrivals(), programNs, counted: (await counter()) - before };
  };
  return { label, measure: () => turn(measure) };
}

function intact({ untouched, corrected }: Round): number {
  return untouched + corrected;
}

export function megapacketsPerSecond(round: Round): number {
  return intact(round) / round.seconds / 1e6;
}

export function forwardingFaults({ label, mode }: Forwarder, rounds: readonly Round[]): string[] {
  return faults(label, {
    'packets lost or damaged': total(rounds, (it) => Math.abs(it.sent - intact(it))),
    ...(mode && {
      'packets not corrected': total(rounds, (it) => it.untouched),
      'packets miscounted': total(rounds, (it) => Math.abs(it.sent - it.counted)),
    }),
  });
}

function coresFor(nsAPacket: number): string {
  return LINK_GBITS.map((gbits) => hundredths((nsAPacket * gbits) / WIRE_BITS)).join(' / ');
}

export const rate: Benchmark = {
  name: 'rate',
  title: 'NTP packets forwarded, with source, router and checking sink all on one core',
  run: (terminal) =>
    withLab(async (lab) => {
      const meter = new RunTimeMeter(lab);
      const contenders = [];
      for (const it of FORWARDERS) contenders.push(await prepareForwarder(lab, meter, it));
      const results = await interleave(contenders, ROUNDS, terminal);
      meter.switchOn();
      const timed = await interleave(contenders.slice(1), TIMED_ROUNDS, terminal);

      const roundsOf = (label: string): Round[] => results.get(label) ?? [];
      const ratesOf = (label: string): number[] => roundsOf(label).map(megapacketsPerSecond);
      const rows = FORWARDERS.map(({ label }) => [
        label,
        withSpread(ratesOf(label), hundredths),
        ...[KERNEL, BARE_XDP].map((other) => ratioCell(ratesOf(label), ratesOf(other))),
        formatCount(total(roundsOf(label), (round) => round.sent - intact(round))),
      ]);
      const heading = `${ROUNDS} rounds of ${formatCount(PACKETS)}`;
      const columns = ['Mpps', 'of kernel', 'of bare XDP', 'lost or damaged'];
      terminal.print(formatTable([[heading, ...columns], ...rows]));

      const costs = FORWARDERS.map(({ label }) => {
        const timesNs = timed.get(label)?.map(({ programNs }) => programNs) ?? [0];
        const pathNs = 1000 / median(ratesOf(label));
        return [label, withSpread(timesNs, tenths), coresFor(median(timesNs)), coresFor(pathNs)];
      });
      const costColumns = ['BPF ns a packet', 'cores, BPF', 'cores, whole path'];
      terminal.print(
        `\n${formatTable([[`${TIMED_ROUNDS} more rounds`, ...costColumns], ...costs])}`,
      );
      terminal.print(
        `Cores are estimates for ${LINK_GBITS.join(' / ')} GbE. The whole path includes source and sink.`,
      );
      return FORWARDERS.flatMap((it) =>
        forwardingFaults(it, [...roundsOf(it.label), ...(timed.get(it.label) ?? [])]),
      );
    }),
};
