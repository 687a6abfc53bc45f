import { setTimeout as sleep } from 'node:timers/promises';
import type { PortMode } from '../control/settings.js';
import { median } from '../host/statistics.js';
import { routed, setOffloads, withLab, type Daemon, type Lab } from '../lab/index.js';
import { formatCount, formatTable } from '../lab/report/format.js';
import { atLeast, hundredths, interleave, pairedRatio, ratios, tenths } from './benchmark.js';
import { total, withSpread } from './benchmark.js';
import type { Benchmark, Contender, Target } from './benchmark.js';
import { floodSource, type Flood } from './flood.js';
import { attachXdp, loadBareForwarder, MACHINE_WIDE_OFF, PATH_ID } from './rig.js';
import { startClock, takeTurns } from './rig.js';
import { ownProgram, programsOf, RunTimeMeter } from './run-time.js';
import { attachSink, type Arrivals } from './sink.js';

/** Many short rounds, so that those compared lie close together in time. */
const ROUNDS = 21;
const TIMED_ROUNDS = 5;
const PACKETS = 50_000;
/** A request with its field, from the preamble to the gap between frames. */
const WIRE_BITS = 8 * 142;
const LINK_GBITS = [1, 10, 100];
/** Time for packets that were left to ksoftirqd to arrive. */
const SETTLE_MS = 10;

const KERNEL = 'kernel forwarding';
const BARE_XDP = 'bare XDP forwarder';
const MODES = ['xdp-forward', 'xdp', 'tc'] as const;
/** Without the tracepoint and the receive timestamps, which here tax the source and sink too. */
const LEAN = ', machine-wide settings off';
const CLOCKS = [...MODES, `xdp-forward${LEAN}`, `tc${LEAN}`] as const;
const FORWARDERS = [KERNEL, BARE_XDP, ...CLOCKS] as const;

interface Round extends Flood, Arrivals {
  /** The packets that the daemon reports as corrected. */
  readonly counted: number;
  /** Only while the run-time statistics are on. */
  readonly programNs: number;
}

async function prepare(
  lab: Lab,
  meter: RunTimeMeter,
  label: (typeof FORWARDERS)[number],
): Promise<Contender<Round>> {
  const { client, server, router } = routed(lab);
  setOffloads(client, { gro: true });
  const flood = floodSource(client, router.lan, server);
  const takeArrivals = attachSink(server, PATH_ID);
  let daemon: Daemon | undefined;
  let programs: string[] = [];
  if (label === BARE_XDP) {
    const program = loadBareForwarder(router);
    for (const port of [router.lan, router.wan]) attachXdp(port, program);
    programs = [ownProgram(program)];
  } else if (label !== KERNEL) {
    const mode = label.replace(LEAN, '') as PortMode;
    daemon = await startClock(router, mode, undefined, mode === label ? {} : MACHINE_WIDE_OFF);
    programs = programsOf(daemon);
  }
  const turn = await takeTurns(daemon);
  const counter = async (): Promise<number> => (await daemon?.packets(router.wan.name)) ?? 0;
  const measure = async (): Promise<Round> => {
    const before = await counter();
    await sleep(SETTLE_MS);
    const spentNs = meter.start(programs);
    const sending = flood(PACKETS);
    await sleep(SETTLE_MS);
    const programNs = spentNs() / sending.sent;
    return { ...sending, ...takeArrivals(), programNs, counted: (await counter()) - before };
  };
  return { label, measure: () => turn(measure) };
}

function intact({ untouched, corrected }: Round): number {
  return untouched + corrected;
}

function megapacketsPerSecond(round: Round): number {
  return intact(round) / round.seconds / 1e6;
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
      for (const label of FORWARDERS) contenders.push(await prepare(lab, meter, label));
      const results = await interleave(contenders, ROUNDS, terminal);
      meter.switchOn();
      const timed = await interleave(contenders.slice(1), TIMED_ROUNDS, terminal);

      const roundsOf = (label: string): Round[] => results.get(label) ?? [];
      const ratesOf = (label: string): number[] => roundsOf(label).map(megapacketsPerSecond);
      const rows = FORWARDERS.map((label) => [
        label,
        withSpread(ratesOf(label), hundredths),
        ...[KERNEL, BARE_XDP].map((other) =>
          withSpread(ratios(ratesOf(label), ratesOf(other)), hundredths),
        ),
        formatCount(total(roundsOf(label), (round) => round.sent - intact(round))),
      ]);
      const heading = `${ROUNDS} rounds of ${formatCount(PACKETS)}`;
      const columns = ['Mpps', 'of kernel', 'of bare XDP', 'lost or damaged'];
      terminal.print(formatTable([[heading, ...columns], ...rows]));

      const costs = FORWARDERS.map((label) => {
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

      const ratio = (label: string, other: string): number =>
        pairedRatio(ratesOf(label), ratesOf(other));
      return [
        atLeast(0.9, ratio('xdp-forward', BARE_XDP), `xdp-forward beside a ${BARE_XDP}`),
        atLeast(1, ratio('xdp-forward', KERNEL), `xdp-forward beside ${KERNEL}`),
        atLeast(0.85, ratio('tc', KERNEL), `tc beside ${KERNEL}`),
        ...CLOCKS.map((label) => target(label, roundsOf(label))),
      ];
    }),
};

function target(mode: string, rounds: readonly Round[]): Target {
  return {
    claim: `${mode}: every packet arrives corrected, and the daemon counts each`,
    met: rounds.every(({ sent, corrected, counted }) => corrected === sent && counted === sent),
  };
}
